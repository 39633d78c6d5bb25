//! The one error type.

use std::fmt;

pub use super::messages::ErrorKind;
use super::messages::{Fault, GpuTrouble, Spelling};

/// The result of anything in this crate that can fail.
pub type Result<T> = std::result::Result<T, Error>;

/// A failure, with a message that names the cause and the remedy.
#[derive(Clone, Debug)]
pub struct Error {
    fault: Box<Fault>,
    /// Finished slices that a resumed run can keep.
    kept: usize,
}

impl Error {
    /// Whose fault it is.
    pub fn kind(&self) -> ErrorKind {
        self.fault.class()
    }

    /// The message. `to_string` gives it with the options spelled as flags.
    pub fn spelled(&self, spelling: Spelling) -> String {
        if self.kept > 0 { self.fault.spelled_keeping(self.kept, spelling) } else { self.fault.spelled(spelling) }
    }

    /// A wrong call or bad input, in the caller's own words.
    pub fn input(text: impl Into<String>) -> Self {
        Self::new(Fault::BadInput { text: text.into() })
    }

    /// As [`Error::input`], where the caller is not to blame.
    pub fn failure(text: impl Into<String>) -> Self {
        Self::new(Fault::Failed { text: text.into() })
    }

    pub(crate) fn gpu(trouble: GpuTrouble) -> Self {
        Self::new(Fault::Gpu { trouble })
    }

    pub(crate) fn new(fault: Fault) -> Self {
        Self { fault: Box::new(fault), kept: 0 }
    }

    /// Of the same kind, to sum up several.
    #[must_use]
    pub fn summed_up(&self, text: String) -> Self {
        Self::new(match self.kind() {
            ErrorKind::Input => Fault::BadInput { text },
            ErrorKind::Doubtful => Fault::SomeDoubted { text },
            _ => Fault::Failed { text },
        })
    }

    pub(crate) fn keeping(self, slices: usize) -> Self {
        Self { kept: slices, ..self }
    }

    pub(crate) fn is_written_elsewhere(&self) -> bool {
        matches!(*self.fault, Fault::WrittenElsewhere { .. })
    }

    pub(crate) fn is_unsupported_scan(&self) -> bool {
        matches!(*self.fault, Fault::UnsupportedScan { .. })
    }

    pub(crate) fn gpu_trouble(&self) -> Option<&GpuTrouble> {
        if let Fault::Gpu { trouble } = &*self.fault { Some(trouble) } else { None }
    }
}

impl Fault {
    pub fn raise<T>(self) -> Result<T> {
        Err(Error::new(self))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.spelled(Spelling::Flags))
    }
}

impl std::error::Error for Error {}
