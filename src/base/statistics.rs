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

pub(crate) fn variance(values: impl Iterator<Item = f32> + Clone) -> f64 {
    let level = mean(values.clone()) as f32;
    mean(values.map(|value| (value - level).powi(2)))
}

/// Where the parabola through three equally spaced values is least, in steps from the middle one.
pub(crate) fn vertex([before, here, after]: [f64; 3]) -> f64 {
    let curvature = before - 2.0 * here + after;
    if curvature > 0.0 { (0.5 * (before - after) / curvature).clamp(-1.0, 1.0) } else { 0.0 }
}

/// The median of nine lines, place by place. It sorts without branches, so the places go through the SIMD lanes.
fn median_of_lines(lines: [&[f32]; 9], out: &mut [f32]) {
    let lines = lines.map(|line| &line[..out.len()]);
    let sorted = |[a, b, c]: [f32; 3]| {
        let (low, high) = if a < b { (a, b) } else { (b, a) };
        let (middle, high) = if high < c { (high, c) } else { (c, high) };
        let (low, middle) = if low < middle { (low, middle) } else { (middle, low) };
        [low, middle, high]
    };
    for (at, out) in out.iter_mut().enumerate() {
        let [a, b, c] = [0, 3, 6].map(|k| sorted([lines[k][at], lines[k + 1][at], lines[k + 2][at]]));
        *out = sorted([sorted([a[0], b[0], c[0]])[2], sorted([a[1], b[1], c[1]])[1], sorted([a[2], b[2], c[2]])[0]])[1];
    }
}

/// For `[line, bin]` values, the median over the nine nearest lines. There must be that many.
pub(crate) fn median_down(values: &[f32], bins: usize) -> Vec<f32> {
    let (last, mut out) = (values.len() / bins - 1, vec![0.0; values.len()]);
    for (line, out) in out.chunks_mut(bins).enumerate() {
        let mirrored = |k: usize| last - last.abs_diff((line + k).abs_diff(4));
        median_of_lines(std::array::from_fn(|k| &values[mirrored(k) * bins..]), out);
    }
    out
}

/// The same over the nine nearest bins.
pub(crate) fn median_along(values: &[f32], bins: usize) -> Vec<f32> {
    let mut out = vec![0.0; values.len()];
    for (line, out) in values.chunks(bins).zip(out.chunks_mut(bins)) {
        let wide = [&[line[4], line[3], line[2], line[1]], line, &[2, 3, 4, 5].map(|k| line[bins - k])].concat();
        median_of_lines(std::array::from_fn(|k| &wide[k..]), out);
    }
    out
}

#[test]
fn medians_of_nine_match_sorting() {
    use rand::{RngExt, SeedableRng};
    let mut random = rand_pcg::Pcg64::seed_from_u64(1);
    let values: Vec<f32> = (0..20 * 20).map(|_| f32::from(random.random_range(0..12u8))).collect();
    let (down, along) = (median_down(&values, 20), median_along(&values, 20));
    for at in (4..16).flat_map(|line| (4..16).map(move |bin| 20 * line + bin)) {
        assert_eq!(down[at], median((0..9).map(|k| values[at + 20 * k - 80])));
        assert_eq!(along[at], median((0..9).map(|k| values[at + k - 4])));
    }
}
