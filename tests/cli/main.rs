//! Drives the real binary, as a user would.

mod balls;
mod beam;
mod calibration;
mod checks;
mod commands;
mod compare;
mod compressed;
mod dense;
mod detector;
mod discs;
mod divergent;
mod errors;
mod faults;
mod gpu;
mod inputs;
mod laboratory;
mod paper;
mod penalty;
mod phase;
mod quality;
mod readings;
mod real_scans;
mod released;
mod rings;
mod sandbox;
mod stacks;
