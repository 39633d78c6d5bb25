//! CT reconstruction from few or noisy views, on any GPU or on the CPU.
//!
//! ```
//! use tomogrid::{Detector, Options, Phantom, Projector, Scan};
//!
//! let truth = tomogrid::phantom(Phantom::SheppLogan, 64, None, 0)?;
//! let mut detector = Detector::default();
//! detector.views = Some(30);
//! let options = Options::default();
//! let data = Projector::for_image(truth.shape(), detector, &options, &())?.forward(&truth)?;
//!
//! let result = tomogrid::reconstruct(Scan::from_array(data), &options)?;
//! assert_eq!(result.image.shape(), [64, 64]);
//! # Ok::<(), tomogrid::Error>(())
//! ```

#![warn(missing_docs)]

mod backend;
mod base;
#[cfg(feature = "cli")]
mod cli;
mod geometry;
mod io;
mod job;
mod model;
mod objective;
mod prepare;
mod settings;
mod solver;
#[cfg(test)]
mod tests;

pub use base::array::Array;
pub use base::choices::*;
pub use base::error::{Error, ErrorKind, Result};
pub use base::history::{Iteration, Run};
pub use base::messages::Spelling;
pub use base::observer::{Observer, Progress};
#[cfg(feature = "cli")]
pub use cli::run_command_line;
pub use io::Gate;
pub use io::scan::Scan;
pub use job::engine::{Device, devices};
pub use job::projection::{Detector, Projector};
pub use job::{Info, Job, Output, Reconstruction, ResultInfo, ScanData, reconstruct};
pub use model::phantom::phantom;
pub use settings::options::{Align, Angles, BeamHardening, Center, Options, Tilt};
pub use settings::report::Report;

// What the command line needs beyond the public API. Publishing these would fix them for good.
#[cfg(feature = "cli")]
use {
    base::observer::lock,
    io::volume::{Region, Volume},
    io::{earlier_identities, grey_window, is_pattern, names_slices, write_png},
    job::look::{Browser, Screen, Stage, Wish},
    settings::options::words,
};
