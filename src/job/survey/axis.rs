//! Where the rotation axis is.

use crate::base::messages::Finding;
use crate::base::observer::Log;
use crate::prepare::{Padding, Sinogram, find_center};
use crate::settings::layout::Layout;

pub(super) fn choose_center(samples: &[Sinogram], layout: &Layout, log: &Log) -> f64 {
    let geometry = &layout.geometry;
    let contained = samples.iter().all(|sample| Padding::needed(sample, geometry.center).is_none());
    let fan = geometry.beam.map(|beam| beam.source_to_detector / geometry.pitch);
    let found = find_center(samples, &geometry.angles, fan, contained);
    let bin = layout.unbinned(found.bin);
    log.tell(if found.sure { Finding::CenterFound { bin } } else { Finding::CenterUnsure { bin } });
    found.bin
}
