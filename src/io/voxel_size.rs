//! The scale that a result records.

/// The edge of a voxel.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct VoxelSize {
    pub length: f64,
    pub unit: Option<String>,
}
