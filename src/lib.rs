//! CT reconstruction from few or noisy views, on any GPU or on the CPU.

mod array;
mod error;

pub use array::Array;
pub use error::{Error, ErrorKind, Result};
