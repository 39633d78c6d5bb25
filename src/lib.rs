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

mod array;
mod backend;
mod choices;
#[cfg(feature = "cli")]
mod cli;
mod engine;
mod error;
mod geometry;
mod history;
mod io;
mod iterate;
mod job;
mod layout;
mod line_search;
mod multilevel;
mod noise;
mod objective;
mod observer;
mod operator;
mod options;
mod phantom;
mod preprocess;
mod problem;
mod projection;
mod report;
mod scan;
mod small_matrix;
mod solve;
mod solver;
mod statistics;
mod terms;
#[cfg(test)]
mod tests;
mod tuning;

pub use array::Array;
pub use choices::*;
#[cfg(feature = "cli")]
pub use cli::run_command_line;
pub use engine::{Device, devices};
pub use error::{Error, ErrorKind, Result};
pub use history::{Iteration, Run};
pub use job::{Info, Job, Output, Reconstruction, ScanData, reconstruct};
pub use observer::{Observer, Progress};
pub use options::{Angles, Center, Options};
pub use phantom::phantom;
pub use projection::{Detector, Projector};
pub use report::Report;
pub use scan::Scan;
