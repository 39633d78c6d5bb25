//! Where the rotation axis is.

use crate::base::messages::Finding;
use crate::base::observer::Log;
use crate::prepare::{Padding, Sinogram, find_center};
use crate::settings::layout::Layout;
use crate::settings::options::{Center, Options};

/// A given axis is doubted from this many bins off on. Less than that is within the search's own error.
const FAR_OFF: f64 = 1.5;

/// The bin of the axis. One that is given stays, but is compared with the data.
pub(super) fn choose_center(samples: &[Sinogram], layout: &Layout, options: &Options, log: &Log) -> f64 {
    let (geometry, is_given) = (&layout.geometry, options.center != Center::Auto);
    if is_given && options.takes_scan_as_it_comes() {
        return geometry.center;
    }
    let contained = samples.iter().all(|sample| Padding::needed(sample, geometry.center).is_none());
    let fan = geometry.beam.map(|beam| beam.source_to_detector / geometry.pitch);
    let found = find_center(samples, &geometry.angles, fan, contained);
    let bin = layout.unbinned(found.bin);
    if !is_given {
        log.tell(if found.sure { Finding::CenterFound { bin } } else { Finding::CenterUnsure { bin } });
        return found.bin;
    }
    // Wrong angles would mislead the search.
    if found.sure && (found.bin - geometry.center).abs() > FAR_OFF && log.doubts().is_empty() {
        log.tell(Finding::CenterContradicted { given: layout.unbinned(geometry.center), found: bin });
    }
    geometry.center
}
