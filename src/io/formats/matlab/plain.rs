//! The axes of a plain array. MATLAB's users put the views last, and Python's put them first.

use crate::base::error::Result;
use crate::base::statistics::{mean, variance};
use crate::io::{Orientation, ScanFile, Stack};

/// The planes that are looked at.
const PLANES: usize = 16;

/// Every view holds the same mass, and the bins do not. So the views come first if the mass varies along the last axis.
fn has_views_first(reversed: &mut dyn Stack) -> Result<bool> {
    let [last, second, first] = reversed.shape();
    let mut masses = [vec![0.0; first], vec![0.0; second], Vec::new()];
    let count = PLANES.min(last);
    for plane in (0..count).map(|index| index * (last - 1) / (count - 1).max(1)) {
        let mut values = reversed.read(&[plane], 0..second)?;
        values.iter_mut().filter(|value| !value.is_finite()).for_each(|value| *value = 0.0);
        for (at, line) in values.chunks(first).enumerate() {
            masses[1][at] += mean(line.iter().copied()) / count as f64;
            masses[0].iter_mut().zip(line).for_each(|(sum, &value)| *sum += f64::from(value) / (count * second) as f64);
        }
        masses[2].push(mean(values));
    }
    let [first, second, last] = masses.map(|masses| variance(masses.iter().map(|&mass| mass as f32)));
    Ok(last > first && last > 0.01 * second)
}

/// The data have MATLAB's axes in reverse, as they are stored.
pub(in crate::io) fn arranged(mut scan: ScanFile) -> Result<ScanFile> {
    let is_stack = scan.data.rank() == 3 && scan.volumes.is_none();
    let views_first = is_stack && has_views_first(&mut *scan.data)?;
    let order = if views_first { "views × rows × bins" } else { "rows × bins × views" };
    scan.notes
        .extend(is_stack.then(|| format!("taking MATLAB's array for {order}, since each view holds the same mass")));
    scan.data = Orientation::of(if views_first { [2, 1, 0] } else { [0, 2, 1] }).apply(scan.data);
    Ok(scan)
}
