//! Whether a file's shifts would undo the views' motion, or double it.

use crate::solver::alignment::Views;

/// The centres must follow the shifts by this share at least, and by this many standard errors.
const LEAST: [f64; 2] = [0.5, 5.0];

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// Without what a still object's centre of mass does: it swings once in a turn, and in a cone a little at twice that rate.
fn without_swing<const N: usize>(angles: &[f64], series: [Vec<f64>; N]) -> [Vec<f64>; N] {
    let wave = |rate: f64, part: fn(f64) -> f64| Vec::from_iter(angles.iter().map(|angle| part(rate * angle)));
    let waves =
        [wave(0.0, f64::cos), wave(1.0, f64::cos), wave(1.0, f64::sin), wave(2.0, f64::cos), wave(2.0, f64::sin)];
    let mut basis: Vec<Vec<f64>> = Vec::new();
    let rest = |basis: &[Vec<f64>], mut values: Vec<f64>| {
        for other in basis {
            let share = dot(&values, other) / dot(other, other).max(1e-12);
            values.iter_mut().zip(other).for_each(|(value, other)| *value -= share * other);
        }
        values
    };
    waves.into_iter().for_each(|wave| basis.push(rest(&basis, wave)));
    series.map(|values| rest(&basis, values))
}

/// Whether the centres of mass lie further the way that the `shifts` would move them. `axis` is 0 along the rows, else 1.
pub(super) fn moves_with(views: &Views, axis: usize, shifts: Vec<f64>) -> bool {
    let bins = views.detector[1] / views.merged[1];
    let place = |at: usize| if axis == 0 { at % bins * views.merged[1] } else { at / bins * views.merged[0] } as f64;
    let centre = |picture: &Vec<f32>| {
        let values = || picture.iter().map(|&value| f64::from(value));
        values().enumerate().map(|(at, value)| place(at) * value).sum::<f64>() / values().sum::<f64>()
    };
    let [centres, shifts] = without_swing(&views.angles, [views.pictures.iter().map(centre).collect(), shifts]);
    let size = dot(&shifts, &shifts);
    let share = dot(&centres, &shifts) / size;
    let error =
        ((dot(&centres, &centres) / size - share * share).max(0.0) / (shifts.len() as f64 - 6.0).max(1.0)).sqrt();
    size > 1e-6 && (LEAST[0].max(LEAST[1] * error)..2.0 - LEAST[0]).contains(&share)
}
