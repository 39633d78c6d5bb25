//! Whether the rotation axis lies along the rows of the frames. Each slice keeps its mass, so the profile along the axis
//! is the same in every view.

use crate::base::statistics::{mean, median, quantile, variance};
use crate::scan::thumbnails::Picture;

/// One profile must change this many times as much as the other, and by this share of the pictures' variance.
const CLEAR: [f64; 2] = [8.0, 3e-4];
/// A profile is steady below this share.
const STEADY: f64 = 0.01;
/// The object reaches an edge if it shows there with this share of its contrast.
const SHOWS: f32 = 0.1;

/// The mean of each row, or of each column.
fn profile(picture: &Picture, of_rows: bool) -> Vec<f32> {
    let Picture { bins, values } = picture;
    let finite = |line: &mut dyn Iterator<Item = &f32>| mean(line.copied().filter(|value| value.is_finite())) as f32;
    match of_rows {
        true => values.chunks(*bins).map(|row| finite(&mut row.iter())).collect(),
        false => (0..*bins).map(|bin| finite(&mut values[bin..].iter().step_by(*bins))).collect(),
    }
}

/// The variance of the difference of two profiles, at the best shift of up to `reach` quarters of a pixel.
fn change(first: &[f32], second: &[f32], reach: isize) -> f64 {
    let at = |quarters: isize| {
        let share = quarters.rem_euclid(4) as f32 / 4.0;
        let pairs = first.iter().enumerate().filter_map(move |(index, own)| {
            let [left, right] = *second.get(index.checked_add_signed(quarters.div_euclid(4))?..)?.first_chunk()?;
            Some(own - left - share * (right - left))
        });
        variance(pairs)
    };
    (-reach..=reach).map(at).fold(f64::MAX, f64::min)
}

/// How much the profiles of the rows and of the columns change, as shares of `scale`.
fn changes(pictures: &[Picture], scale: f64, may_move: bool) -> [f64; 2] {
    [true, false].map(|of_rows| {
        let profiles: Vec<Vec<f32>> = pictures.iter().map(|picture| profile(picture, of_rows)).collect();
        let pairs = profiles.iter().zip(&profiles[2..]);
        f64::from(median(
            pairs.map(|(a, b)| (change(a, b, if may_move { a.len() as isize } else { 0 }) / scale) as f32),
        ))
    })
}

/// Each row less the level of its ends.
fn without_stripes(picture: &Picture) -> Picture {
    let width = picture.bins.div_ceil(16);
    let levelled = |row: &[f32]| {
        let level = median(row[..width].iter().chain(&row[row.len() - width..]).copied());
        Vec::from_iter(row.iter().map(|value| value - level))
    };
    Picture { bins: picture.bins, values: picture.values.chunks(picture.bins).flat_map(levelled).collect() }
}

/// The pictures are of line integrals, from views that are spread over the scan. Those of a tilt series may jump about.
pub(crate) fn axis_is_horizontal(pictures: &[Picture], is_tilt_series: bool) -> bool {
    let finite =
        || pictures.iter().flat_map(|picture| picture.values.iter().copied()).filter(|value| value.is_finite());
    let (scale, contrast) = (variance(finite()), quantile(finite(), 0.99) - quantile(finite(), 0.01));
    // Top, bottom, left and right.
    let shows = [0, 1, 2, 3].map(|edge| {
        let excess = |Picture { bins, values }: &Picture| {
            let last = values.len() - bins;
            let (first, step, count) =
                [(0, 1, *bins), (last, 1, *bins), (0, *bins, usize::MAX), (bins - 1, *bins, usize::MAX)][edge];
            let air = median([0, bins - 1, last, values.len() - 1].map(|corner| values[corner]));
            let line: Vec<f32> = values[first..].iter().step_by(step).take(count).map(|value| value - air).collect();
            quantile(line.windows(4).map(|run| run.iter().sum::<f32>().abs() / 4.0), 0.95)
        };
        median(pictures.iter().map(excess)) > SHOWS * contrast
    });
    let ([rows, columns], ends_show, sides_show) =
        (changes(pictures, scale, true), shows[0] || shows[1], shows[2] || shows[3]);
    log::debug!("the profiles change by {rows:.1e} and {columns:.1e}; the object shows at {shows:?}");
    let is_clear = |[rows, columns]: [f64; 2]| rows > CLEAR[0] * columns && rows > CLEAR[1];
    match (ends_show, is_tilt_series) {
        // A beam whose stripes drift changes the rows' profile too.
        (true, false) => {
            let unstriped = Vec::from_iter(pictures.iter().map(without_stripes));
            let [unstriped, _] = changes(&unstriped, scale, true);
            log::debug!("without stripes, the rows change by {unstriped:.1e}");
            rows.min(unstriped) > 0.5 * CLEAR[0] * columns && rows > CLEAR[1]
        }
        (true, true) => sides_show && is_clear([rows, columns]),
        (false, false) => is_clear([rows, columns]) && is_clear(changes(pictures, scale, false)),
        // Both profiles of a round needle are steady, but it comes in along the axis.
        (false, true) => is_clear([rows, columns]) || (shows[2] != shows[3] && columns < STEADY),
    }
}
