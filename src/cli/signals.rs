//! Ctrl-C and its kin. The first lets the job put its files in order, if that is quick. The second does not wait.

use std::io::Write;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

/// A job's files survive a kill, so nothing is lost by not waiting for a long read or kernel.
const PATIENCE: Duration = Duration::from_millis(1500);

pub(super) const EXIT_CODE: u8 = 130;

pub(super) static INTERRUPTED: AtomicBool = AtomicBool::new(false);
/// Whether a single long solve is under way, whose image would be lost.
pub(super) static HAS_IMAGE: AtomicBool = AtomicBool::new(false);

fn end_job() {
    std::thread::sleep(PATIENCE);
    let has_image = HAS_IMAGE.load(Ordering::Relaxed);
    let text = match has_image {
        true => "finishing this iteration, to save its image; a second interrupt stops at once",
        false => "error: interrupted. Any finished slices are kept; --resume does the rest",
    };
    // The terminal or the pipe may be what is stuck.
    std::thread::spawn(move || writeln!(std::io::stderr(), "\n{text}"));
    std::thread::sleep(PATIENCE / 30);
    if !has_image {
        std::process::exit(EXIT_CODE.into());
    }
}

/// Ignores a hang-up from now on, and returns whether it was ignored before, as under `nohup`.
fn ignore_hang_up() -> bool {
    // SAFETY: to ignore a signal installs no code.
    #[cfg(unix)]
    #[allow(unsafe_code)]
    return unsafe { libc::signal(libc::SIGHUP, libc::SIG_IGN) } == libc::SIG_IGN;
    #[cfg(not(unix))]
    false
}

pub(super) fn catch_interrupts() {
    on_interrupt(end_job);
}

/// The first interrupt starts `end` on a thread of its own.
pub(super) fn on_interrupt(end: impl Fn() + Copy + Send + 'static) {
    let interrupt = move || match INTERRUPTED.swap(true, Ordering::Relaxed) {
        true => std::process::exit(EXIT_CODE.into()),
        false => drop(std::thread::spawn(end)),
    };
    let outlives_terminal = ignore_hang_up();
    if let Err(error) = ctrlc::set_handler(interrupt) {
        log::debug!("Ctrl-C keeps its present handler: {error}");
    }
    if outlives_terminal {
        ignore_hang_up();
    }
}
