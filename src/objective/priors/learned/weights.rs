//! The learned numbers, which `training/` writes.

use std::sync::LazyLock;

use serde::Deserialize;

/// Filters in three dimensions. A filter's number has its order along each axis as a digit in base 3, columns lowest.
pub(super) const MOST_FILTERS: usize = 27;

#[derive(Deserialize)]
pub(crate) struct Weights {
    pub axes: usize,
    /// For each filter, its weight in one component of a vector along each axis, and then that of its square.
    pub filters: Vec<[f32; 4]>,
    /// The share of the tensor's trace that is added along every direction.
    pub isotropy: f32,
    /// The largest eigenvalue of R's Hessian. The steps from FBP have no use for it.
    #[serde(default)]
    pub curvature: f32,
}

#[derive(Deserialize)]
struct File {
    format: u32,
    slice: Weights,
    volume: Weights,
}

pub(crate) fn of(axes: usize) -> &'static Weights {
    static BUILT_IN: LazyLock<File> = LazyLock::new(|| {
        let file = serde_json::from_str(include_str!("weights.json")).ok();
        file.filter(|file: &File| file.format == 1).expect("the tests read the built-in weights")
    });
    if axes == 3 { &BUILT_IN.volume } else { &BUILT_IN.slice }
}

/// The vector to whose component `axis` a filter adds, if any. The first vector is like the gradient, and the others
/// like its derivatives along each axis. A filter joins those that a mirror turns as it does the filter.
#[inline(always)]
pub(super) const fn vector_of(filter: usize, axis: usize) -> Option<usize> {
    let odd = (filter % 3 % 2) | (filter / 3 % 3 % 2) << 1 | (filter / 9 % 2) << 2;
    match odd ^ (1 << axis) {
        _ if filter == 0 => None,
        class @ 0..=2 => Some(class),
        4 => Some(3),
        _ => None,
    }
}
