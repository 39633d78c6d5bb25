//! The viewer's server. Its page is in `page/`.

mod board;
mod preview;
mod result;
mod routes;
mod session;
mod whole;

use std::net::TcpListener;
use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::{Error, Options, Result};

/// A poisoned lock means that another thread's panic has been told of already.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Turns a panic, which the hook has told of, into an error, so that other work can go on.
pub(crate) fn guarded<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(work))
        .unwrap_or_else(|_| Err(Error::failure("tomogrid met a bug")))
}

/// Shows `input` to those who know the `token`, and suggests `output` for a result. It ends only with an error.
pub(crate) fn serve(
    listener: TcpListener,
    token: String,
    input: PathBuf,
    output: String,
    options: Options,
) -> std::io::Result<()> {
    routes::serve(listener, token, session::Session::start(input, output, options))
}
