//! Errors, messages, arrays and arithmetic that every layer uses.

pub(crate) mod array;
pub(crate) mod choices;
pub(crate) mod elementary;
pub(crate) mod error;
pub(crate) mod fft;
pub(crate) mod history;
pub(crate) mod masked;
pub(crate) mod messages;
pub(crate) mod observer;
pub(crate) mod profile;
pub(crate) mod scratch;
pub(crate) mod small_matrix;
pub(crate) mod statistics;
pub(crate) mod units;
