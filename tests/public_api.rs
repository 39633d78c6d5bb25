//! The command line and the viewer, compiled outside the library. So they can use nothing that is private.

#![allow(dead_code)]

#[path = "../src/cli/mod.rs"]
mod cli;
#[path = "../src/viewer/mod.rs"]
mod viewer;

use tomogrid::*;
