//! CT reconstruction from few or noisy views, on any GPU or on the CPU.

mod array;
mod error;
mod io;

pub use array::Array;
pub use error::{Error, ErrorKind, Result};
