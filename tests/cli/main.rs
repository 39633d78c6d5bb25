//! Drives the real binary, as a user would.

mod commands;
mod errors;
mod paper;
mod real_scans;
mod sandbox;
