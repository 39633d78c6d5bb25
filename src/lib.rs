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
mod calibrate;
#[cfg(feature = "cli")]
mod cli;
mod correct;
mod engine;
mod geometry;
mod io;
mod job;
mod model;
mod objective;
mod plan;
mod run;
mod scan;
mod settings;
mod solver;
#[cfg(test)]
mod tests;
#[cfg(feature = "cli")]
mod viewer;

pub use base::array::Array;
pub use base::choices::*;
pub use base::error::{Error, ErrorKind, Result};
pub use base::history::{Iteration, Noise, Run};
pub use base::messages::Spelling;
pub use base::observer::{Observer, Progress};
#[cfg(feature = "cli")]
pub use cli::run_command_line;
pub use engine::{Device, devices};
pub use io::Gate;
pub use io::scan::Scan;
pub use job::projection::{Detector, Projector};
pub use job::{
    Cutter, Info, Job, Output, Prepared, Reconstruction, ResultInfo, ScanData, Sharing, TilePlan, preview, reconstruct,
    research, selftest,
};
pub use model::phantom::phantom;
pub use settings::options::{
    Align, Angles, BeamHardening, Center, Flag, Flags, Helix, LowerBound, Options, Slant, Tilt, Vectors, words,
};
pub use settings::report::Report;
