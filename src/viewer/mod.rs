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

#[derive(Clone, Copy)]
pub(crate) struct Viewer(&'static session::Session);

impl Viewer {
    /// Opens a scan or a volume, and suggests `output` for a result.
    pub fn start(input: PathBuf, output: String, options: Options) -> Self {
        Self(session::Session::start(input, output, options))
    }

    /// Shows the page to those who know the `token`. It ends only with an error.
    pub fn serve(self, listener: TcpListener, token: String) -> std::io::Result<()> {
        routes::serve(listener, token, self.0)
    }

    /// Removes its temporary files, and ends the process. A job's own files survive that.
    pub fn exit(self, code: i32) -> ! {
        let _closed = self.0.shown.close();
        std::process::exit(code)
    }
}
