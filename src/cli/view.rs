//! The `view` command: a page on this computer for looking at a scan or a result.

use std::io::ErrorKind;
use std::net::{Ipv4Addr, TcpListener};
use std::path::{Path, PathBuf};

use clap::ArgMatches;

use super::arguments::{options, required};
use super::console::{Console, print};
use super::signals::{EXIT_CODE, on_interrupt};
use crate::viewer::Viewer;
use crate::{Error, Observer, Result, Scan};

/// Without a display, a browser for the terminal might take that over.
fn has_display() -> bool {
    let is_set = |name: &str| std::env::var_os(name).is_some_and(|value| !value.is_empty());
    if cfg!(any(windows, target_os = "macos")) {
        !is_set("SSH_CONNECTION")
    } else {
        is_set("DISPLAY") || is_set("WAYLAND_DISPLAY")
    }
}

/// Among a scan's frames it would pass for one of them, so then it goes beside their folder.
fn suggested_output(input: &Path) -> String {
    let name = format!("{}-result.tif", super::reconstruct::name_of(input, 0));
    let frames = if Scan::is_pattern(input) { input.parent().unwrap_or(input) } else { input };
    let [here, frames] = [".".as_ref(), &*Path::new(".").join(frames)].map(|path: &Path| path.canonicalize().ok());
    let depth = here.zip(frames).and_then(|(here, frames)| Some(here.strip_prefix(frames).ok()?.iter().count() + 1));
    "../".repeat(depth.unwrap_or(0)) + &name
}

pub(super) fn run(matches: &ArgMatches, console: &Console) -> Result<()> {
    let (input, options) = (required::<PathBuf>(matches, "input"), options(matches)?);
    options.check_each()?;
    if !input.exists() && !Scan::is_pattern(&input) && !Scan::is_url(&input) {
        return Err(Error::input(format!("{}: there is no such file; check the path", input.display())));
    }
    let wanted = matches.get_one::<u16>("port").copied().unwrap_or(0);
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, wanted)).map_err(|error| {
        let cause = if error.kind() == ErrorKind::AddrInUse { "it is in use".into() } else { error.to_string() };
        Error::input(format!("--port {wanted}: cannot listen there ({cause}); give another, or leave it out"))
    })?;
    let failed = |error: &dyn std::fmt::Display| Error::failure(format!("the page cannot be served ({error})"));
    let (port, mut secret) = (listener.local_addr().map_err(|error| failed(&error))?.port(), [0; 16]);
    getrandom::fill(&mut secret).map_err(|error| failed(&error))?;
    let token = format!("{:032x}", u128::from_le_bytes(secret));
    let address = format!("http://127.0.0.1:{port}/{token}/");
    print(&address);
    console.note(&format!(
        "from another computer, first run: ssh -L {port}:127.0.0.1:{port} THIS_COMPUTER\nCtrl-C ends it"
    ));
    if !matches.get_flag("no-browser") && has_display() && open::that_detached(&address).is_err() {
        console.note("no browser would start; open the address yourself");
    }
    if options.memory_limit.is_none() {
        super::allocator::keep_freed_arrays();
    }
    let output = suggested_output(&input);
    let viewer = Viewer::start(input, output, options);
    on_interrupt(move || viewer.exit(EXIT_CODE.into()));
    viewer.serve(listener, token).map_err(|error| failed(&error))
}
