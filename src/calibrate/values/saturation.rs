//! Finds the value at which a detector saturates.

use crate::base::statistics::quantile;
use crate::correct::RawRow;

/// So many pixels in a row are more than a spot, and more than noise that touches the ceiling.
const RUN: usize = 8;

pub(crate) struct Saturation {
    pub ceiling: f32,
    /// The shares of the views' and of the flats' pixels that reach it.
    pub shares: [f64; 2],
    /// The beam itself reaches it, and not just spots and faulty pixels.
    pub is_broad: bool,
    /// The beam lies well above it.
    pub is_deep: bool,
}

impl Saturation {
    pub fn find(rows: &[&RawRow], bins: usize) -> Option<Self> {
        let step = (rows.len() * rows[0].values.len()).div_ceil(1 << 19);
        let views: Vec<&[f32]> = rows.iter().flat_map(|row| row.values.chunks(bins).step_by(step)).collect();
        let flats: Vec<&[f32]> = rows.iter().filter_map(|row| row.flat.as_deref()).collect();
        let pixels = || views.iter().chain(&flats).flat_map(|line| line.iter().copied()).filter(|v| v.is_finite());
        let ceiling = pixels().fold(0.0, f32::max);
        let count = |value: f32| pixels().filter(|&pixel| pixel == value).count();
        let piled = count(ceiling);
        let below = pixels().filter(|&pixel| pixel < ceiling).fold(0.0, f32::max);
        // All ones, perhaps shifted up to fill 16 bits.
        let bits = (ceiling as u32).checked_shr((ceiling as u32).trailing_zeros()).unwrap_or(0);
        let is_full_scale = bits >= 255 && (u64::from(bits) + 1).is_power_of_two();
        if ceiling.fract() != 0.0 || ceiling < 255.0 || piled < RUN || piled < 3 * count(below) {
            return None;
        }
        // In a scan without noise, the air is all at one value too.
        let unclipped = views.iter().flat_map(|view| view.windows(5)).filter(|five| five.iter().all(|&v| v < ceiling));
        let grain = quantile(unclipped.map(|v| (v[0] - 4.0 * (v[1] + v[3]) + 6.0 * v[2] + v[4]).abs()), 0.1);
        let varies = |field: &Vec<f32>| field.iter().any(|&value| value != field[0]);
        let has_noisy_dark = rows.iter().filter_map(|row| row.dark.as_ref()).any(varies);
        let is_counted = !views.iter().flat_map(|view| view.iter()).any(|value| value.fract().abs() > 0.0);
        if !(is_counted && grain > 0.1 * ceiling.sqrt() && (is_full_scale || has_noisy_dark)) {
            return None;
        }
        let share = |lines: &[&[f32]], width: usize, test: &dyn Fn(&[f32]) -> bool| {
            let found = lines.iter().flat_map(|line| line.windows(width)).filter(|run| test(run)).count();
            found as f64 / (lines.len() * bins).max(1) as f64
        };
        let both =
            |width: usize, test: &dyn Fn(&[f32]) -> bool| [&views, &flats].map(|lines| share(lines, width, test));
        let shares = both(1, &|run| run[0] == ceiling);
        let broad = both(RUN, &|run| run.contains(&ceiling) && run.iter().all(|&value| value > 0.9 * ceiling));
        let solid = both(RUN, &|run| run.iter().all(|&value| value == ceiling));
        let is_deep = (0..2).any(|kind| solid[kind] > 0.005 && solid[kind] > 0.2 * shares[kind]);
        Some(Self { ceiling, shares, is_broad: broad[0].max(broad[1]) > 0.005, is_deep })
    }
}
