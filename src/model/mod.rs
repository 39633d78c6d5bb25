//! Scans, problems and test objects as plain values.

pub(crate) mod noise;
pub(crate) mod penalty;
pub(crate) mod phantom;
pub(crate) mod problem;
