//! What a job keeps of each slice.

use serde::{Deserialize, Serialize};

use crate::base::history::{Noise, Run};
use crate::base::masked::Masked;
use crate::solver::check::Flaw;

/// What is kept of a finished slice, in the journal too. Older ones lack the fields with a default.
#[derive(Serialize, Deserialize)]
pub(crate) struct Record {
    pub run: Run,
    pub masked: usize,
    pub restarts: usize,
    #[serde(default)]
    pub reasons: Masked,
    /// Whether the automatic lower bound was dropped for this slice.
    #[serde(default)]
    pub unbounded: bool,
    #[serde(default)]
    pub flaw: Option<Flaw>,
    #[serde(default)]
    pub noise: Option<Noise>,
}
