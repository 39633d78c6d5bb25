//! Where a result goes.

use std::collections::BTreeMap;
use std::path::Path;

use serde_json::Value;

use super::gate::Gate;
use crate::base::choices::Dtype;
use crate::io::contents::Contents;
use crate::io::metadata::Product;
use crate::io::{Metadata, VoxelSize};

/// Where a result goes, and what may happen to an earlier one.
#[derive(Clone)]
pub(crate) struct Target<'a> {
    /// A file, or a folder of TIFF slices if it ends in a separator or is an existing folder.
    pub path: &'a Path,
    pub product: Product,
    pub shape: &'a [usize],
    pub voxel: Option<VoxelSize>,
    pub dtype: Dtype,
    /// The values that 0 and the largest integer, or black and white, stand for. `None` leaves that to the values.
    pub range: Option<[f64; 2]>,
    /// The number in the name of the first file in a folder.
    pub first_slice: usize,
    /// If false, other jobs may share the folder, each with its own slices.
    pub whole_scan: bool,
    /// If false, no journal is kept, and a write that fails leaves no hidden file behind.
    pub resumable: bool,
    pub resume: bool,
    /// Whether earlier work on the same job is made again if the input has changed since, as in a batch.
    pub renew: bool,
    pub gate: &'a Gate<'a>,
    /// The fingerprint of the input and the settings, by name. A run resumes only if none has changed.
    pub identity: BTreeMap<String, Value>,
}

impl Target<'_> {
    pub(super) fn contents(&self) -> Contents {
        let metadata = Metadata {
            product: Some(self.product),
            voxel: self.voxel.clone(),
            range: self.range,
            ..Metadata::default()
        };
        Contents { shape: self.shape.into(), dtype: self.dtype, metadata }
    }
}
