//! Robust statistics.

/// The value below which `share` of the finite values lie, or 0 if there are none.
pub(crate) fn quantile(values: impl IntoIterator<Item = f32>, share: f64) -> f32 {
    let mut values: Vec<f32> = values.into_iter().filter(|value| value.is_finite()).collect();
    if values.is_empty() {
        return 0.0;
    }
    let rank = ((values.len() - 1) as f64 * share).round() as usize;
    *values.select_nth_unstable_by(rank, f32::total_cmp).1
}

pub(crate) fn median(values: impl IntoIterator<Item = f32>) -> f32 {
    quantile(values, 0.5)
}

/// The standard deviation of centred Gaussian values, unmoved by outliers.
pub(crate) fn spread(values: impl IntoIterator<Item = f32>) -> f32 {
    1.4826 * median(values.into_iter().map(f32::abs))
}

/// Of three neighbours. For white noise its variance is 6 times theirs.
pub(crate) fn second_difference(three: &[f32]) -> f32 {
    three[0] - 2.0 * three[1] + three[2]
}

/// The median of each value's neighbours within `reach`, itself included. Near the ends the window shrinks on both
/// sides, so that it still follows an edge.
pub(crate) fn running_median(values: &[f32], reach: usize) -> Vec<f32> {
    let window = |at: usize| {
        let reach = reach.min(at).min(values.len() - 1 - at);
        &values[at - reach..=at + reach]
    };
    (0..values.len()).map(|at| median(window(at).iter().copied())).collect()
}

pub(crate) fn mean(values: impl IntoIterator<Item = f32>) -> f64 {
    let (sum, count) = values.into_iter().fold((0.0, 0.0), |(sum, count), value| (sum + f64::from(value), count + 1.0));
    if count > 0.0 { sum / count } else { 0.0 }
}

/// Where the parabola through three equally spaced values is least, in steps from the middle one.
pub(crate) fn vertex([before, here, after]: [f64; 3]) -> f64 {
    let curvature = before - 2.0 * here + after;
    if curvature > 0.0 { (0.5 * (before - after) / curvature).clamp(-1.0, 1.0) } else { 0.0 }
}
