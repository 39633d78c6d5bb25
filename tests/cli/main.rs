//! Drives the real binary, as a user would.

mod commands;
mod compare;
mod divergent;
mod errors;
mod inputs;
mod paper;
mod quality;
mod real_scans;
mod sandbox;
mod stacks;
