//! Arithmetic on profiles, which hold one value for each column.

/// From this likeness to its mirror image on, a feature belongs to the object.
pub(super) const MIRRORED: f64 = 0.65;

/// The values within `reach` of a place.
pub(super) fn around<T>(values: &[T], at: usize, reach: usize) -> &[T] {
    &values[at.saturating_sub(reach)..values.len().min(at + reach + 1)]
}

pub(super) fn local_mean(values: &[f64], reach: usize) -> Vec<f64> {
    let windows = (0..values.len()).map(|at| around(values, at, reach));
    windows.map(|window| window.iter().sum::<f64>() / window.len() as f64).collect()
}

pub(super) fn local_power(values: &[f64], reach: usize) -> Vec<f64> {
    local_mean(&values.iter().map(|value| value * value).collect::<Vec<_>>(), reach)
}

/// Second differences, and 0 at the ends.
pub(super) fn curvature_of(values: &[f64]) -> Vec<f64> {
    let inner = values.windows(3).map(|three| three[0] - 2.0 * three[1] + three[2]);
    [0.0].into_iter().chain(inner).chain([0.0]).collect()
}

/// The value across the axis, if that is on the detector.
pub(super) fn opposite(values: &[f64], bin: usize, center: f64) -> Option<f64> {
    let (place, last) = (2.0 * center - bin as f64, values.len() - 1);
    (0.0..=last as f64).contains(&place).then(|| {
        let below = place as usize;
        values[below] + (place - below as f64) * (values[last.min(below + 1)] - values[below])
    })
}

/// The two sides of the axis sample a sharp edge at different places within a bin. This makes them comparable.
pub(super) fn blur(values: &[f64]) -> Vec<f64> {
    values.iter().zip(curvature_of(values)).map(|(value, curvature)| value + curvature / 4.0).collect()
}

/// 1 where the values within `reach` equal their mirror image, and about 0 where they have nothing to do with it.
pub(super) fn likeness(values: &[f64], center: f64, reach: usize) -> Vec<f64> {
    let own = blur(&blur(values));
    let pairs = (0..own.len()).map(|bin| (own[bin], opposite(&own, bin, center).unwrap_or(0.0)));
    let (shared, total): (Vec<f64>, Vec<f64>) = pairs.map(|(a, b)| (2.0 * a * b, a * a + b * b)).unzip();
    let sum = |values: &[f64], bin: usize| around(values, bin, reach).iter().sum::<f64>();
    (0..own.len()).map(|bin| sum(&shared, bin) / (sum(&total, bin) + 1e-30)).collect()
}
