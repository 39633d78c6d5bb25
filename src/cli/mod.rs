//! The command line: parse, resolve, run. It lives in the library so that the Python wheel can install it too.

mod allocator;
mod arguments;
mod commands;
mod compare;
mod console;
mod demo;
mod folder;
mod picture;
mod reconstruct;
mod signals;
mod sweep;
mod view;

use std::ffi::OsString;
use std::io::Write;

use crate::ErrorKind;

/// Runs the `tomogrid` command with these arguments, the program's name first, and returns its exit code. It takes over
/// Ctrl-C and the panic message for the whole process.
pub fn run_command_line(arguments: impl IntoIterator<Item = OsString>) -> u8 {
    let logging = env_logger::Builder::from_env(env_logger::Env::default().default_filter_or("off")).try_init();
    // A host program's own logger serves as well.
    drop(logging);
    let matches = match arguments::command().try_get_matches_from(arguments) {
        Ok(matches) => matches,
        Err(error) => {
            error.print().unwrap_or_default();
            return if error.use_stderr() { 2 } else { 0 };
        }
    };
    let complain = |text: &dyn std::fmt::Display| {
        writeln!(std::io::stderr(), "error: {}", console::harmless(text)).unwrap_or_default()
    };
    std::panic::set_hook(Box::new(move |panic| complain(&format!("tomogrid has a bug; please report this: {panic}"))));
    match std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| commands::run(&matches))) {
        Ok(Ok(())) => 0,
        Ok(Err(error)) => {
            complain(&error);
            match error.kind() {
                ErrorKind::Input => 2,
                ErrorKind::Doubtful => 3,
                ErrorKind::Interrupted => signals::EXIT_CODE,
                _ => 1,
            }
        }
        Err(_) => 1,
    }
}
