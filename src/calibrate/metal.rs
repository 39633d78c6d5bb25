//! Where metal spoils the rays. Each slice of a stack is judged alone, and a cone as a whole, on a coarse grid.

use std::f64::consts::TAU;
use std::sync::Arc;

use super::look::Look;
use crate::base::choices::{DataTerm, Switch};
use crate::base::error::Result;
use crate::base::statistics::mean;
use crate::correct::Sinogram;
use crate::correct::metal::{Metal, Shadow, bridge};
use crate::correct::sinogram::fill_gaps;
use crate::geometry::{Beam, Geometry, SliceAxis, goes_round, middle};
use crate::scan::Reader;
use crate::scan::thumbnails::{Picture, are_cheap, spread_over};
use crate::solver::auto::surrogate::has_dense_views;
use crate::solver::metal::{Coarse, Parts};
use crate::solver::trial::around_detector;

/// The most bins of a first look at a slice, of a second, and of a cone's volume.
const BINS: [usize; 3] = [128, 512, 128];
/// The views that a coarse grid takes for each bin, and the most bins that one view supports.
const VIEWS_PER_BIN: f64 = 1.5;
const BINS_PER_VIEW: f64 = 1.3;
const FEWEST: usize = 24;
/// Metal is this many times as dense as the body: as a first look blurs it, and in a second.
const DENSER: [f32; 2] = [4.0, 5.0];
/// The body must have this share of the mass, and the metal may shade this share of a row's rays at most.
const LEAST_BODY: f64 = 0.1;
const MOST_SHADED: f64 = 0.4;
/// That share is judged on about this many lines.
const SAMPLED_LINES: usize = 1000;
/// The body must be this many times as large as the metal. The skirt of a smooth blob is smaller.
const LARGER: usize = 4;
/// The body must be this much rougher with the metal's rays than without. Dense parts that do no harm are left alone.
const ROUGHER: f64 = 1.2;
/// The times that the body is guessed, each from the image that the last guess gave.
const ROUNDS: usize = 4;

struct Found {
    parts: Parts,
    /// On the coarse voxels.
    threshold: f32,
    /// The projections of the body alone, and their geometry.
    body: Arc<(Geometry, Vec<f32>)>,
}

/// `data` are `[row, view, bin]`.
fn find(geometry: Geometry, mut data: Vec<f32>) -> Result<Option<Found>> {
    let coarse = Coarse::new(geometry.clone(), data.clone())?;
    let [top, body] = coarse.levels();
    let threshold = (top * body).sqrt();
    let above = |level: f32| coarse.image.iter().filter(|&&value| value > level).count();
    if !(top > DENSER[1] * body
        && coarse.share_below(threshold) > LEAST_BODY
        && above(0.5 * body) > LARGER * above(threshold))
    {
        return Ok(None);
    }
    let (parts, trajectory, bins) = (coarse.parts(threshold), &geometry.trajectory, geometry.bins);
    let height = |row: usize| trajectory.beam.filter(|_| geometry.grid[0] > 1).map(|beam| row as f64 - beam.center_row);
    let shadow = |line: usize| {
        parts.shadow(
            trajectory.angles[line % geometry.views()],
            height(line / geometry.views()),
            [trajectory.center, 1.0],
            bins,
        )
    };
    let (lines, stride) = (0..data.len() / bins, (data.len() / bins / SAMPLED_LINES) | 1);
    let sampled = lines.clone().step_by(stride).map(shadow).filter(|runs| !runs.is_empty());
    if mean(sampled.map(|runs| runs.iter().map(|run| run.len() as f32).sum())) > MOST_SHADED * bins as f64 {
        return Ok(None);
    }
    let shadows: Vec<_> = lines.map(shadow).collect();
    let mut bridged = |guess: &[f32]| {
        for ((view, guess), runs) in data.chunks_mut(bins).zip(guess.chunks(bins)).zip(&shadows) {
            view.iter_mut().zip(guess).for_each(|(value, guess)| *value -= guess);
            runs.iter().for_each(|run| bridge(view, run.clone()));
            view.iter_mut().zip(guess).for_each(|(value, guess)| *value += guess);
        }
        Coarse::new(geometry.clone(), data.clone())
    };
    let mut guess = vec![0.0; shadows.len() * bins];
    let mut image = bridged(&guess)?;
    let [with, without] = [&coarse.image, &image.image].map(|image| coarse.roughness(image, threshold));
    log::debug!(
        "a part is {:.1} times as dense as the body, which it makes {:.2} times as rough",
        top / body,
        with / without
    );
    if with <= ROUGHER * without {
        return Ok(None);
    }
    for _ in 1..ROUNDS {
        guess = image.projected_flat(body)?;
        image = bridged(&guess)?;
    }
    Ok(Some(Found { parts, threshold, body: Arc::new((geometry, image.projected_flat(body)?)) }))
}

/// The two samples around a place among `count`, each with its weight.
fn around(place: f64, count: usize) -> [(usize, f32); 2] {
    let place = place.clamp(0.0, (count - 1) as f64);
    [(place.floor() as usize, 1.0 - place.fract() as f32), (place.ceil() as usize, place.fract() as f32)]
}

impl Found {
    /// On the detector that is solved, of which each coarse bin merges `scale`.
    fn shadow(&self, solved: &Geometry, height: Option<f64>, scale: f64) -> Option<Shadow> {
        let trajectory = &solved.trajectory;
        let at = |&angle: &f64| self.parts.shadow(angle, height, [trajectory.center, scale], solved.bins);
        let runs: Vec<_> = trajectory.angles.iter().map(at).collect();
        let threshold = self.threshold / (scale * solved.ray_spacing()) as f32;
        let (body, angles, center, bins) =
            (self.body.clone(), trajectory.angles.clone(), trajectory.center, solved.bins);
        let guess = Box::new(move |view: usize| {
            let (Geometry { trajectory: coarse, bins: width, detector_rows, .. }, data) = &*body;
            // Both have their views in one order.
            let along = |angle: &f64| (angle - angles[0] + 1e-9).rem_euclid(TAU);
            let next =
                coarse.angles.partition_point(|angle| along(angle) < along(&angles[view])).clamp(1, coarse.views() - 1);
            let [from, to] = [next - 1, next].map(|view| along(&coarse.angles[view]));
            let views = around(
                (next - 1) as f64 + ((along(&angles[view]) - from) / (to - from).max(1e-9)).clamp(0.0, 1.0),
                coarse.views(),
            );
            let rows =
                around(height.zip(coarse.beam).map_or(0.0, |(height, beam)| height + beam.center_row), *detector_rows);
            let mut line = vec![0.0; *width];
            for ((row, a), (view, b)) in rows.into_iter().flat_map(|row| views.map(|view| (row, view))) {
                line.iter_mut()
                    .zip(&data[(row * coarse.views() + view) * width..])
                    .for_each(|(sum, value)| *sum += a * b * value);
            }
            let value = |bin: usize| {
                around(coarse.center + (bin as f64 - center) / scale, *width)
                    .iter()
                    .map(|&(at, share)| share * line[at])
                    .sum()
            };
            (0..bins).map(value).collect()
        });
        runs.iter().any(|runs| !runs.is_empty()).then_some(Shadow {
            runs,
            guess,
            slack: (2.0 * scale) as usize,
            threshold,
        })
    }
}

/// The factor that merges `bins` to the `most`, and the views that are then used.
fn merging(solved: &Geometry, bins: usize, most: usize) -> (usize, Vec<usize>) {
    let merged = bins.div_ceil(most.min((BINS_PER_VIEW * solved.views() as f64) as usize));
    (merged, spread_over(solved.views(), (VIEWS_PER_BIN * (bins / merged) as f64) as usize))
}

/// One row's, with voxels as wide as its bins.
fn coarse_geometry(solved: &Geometry, views: &[usize], bins: usize, center: f64, scale: f64) -> Geometry {
    let trajectory = &solved.trajectory;
    let distance = trajectory.beam.map(|beam| beam.source_to_detector / trajectory.pitch / scale);
    around_detector(bins, center, &trajectory.select(views.iter().copied()).angles, distance, true)
}

fn in_slice(solved: &Geometry, sinogram: &Sinogram) -> Result<Option<Shadow>> {
    let bins = sinogram.bins;
    let shrunk = |most: usize| {
        let (merged, views) = merging(solved, bins, most);
        let groups = views.iter().flat_map(|view| sinogram.values[view * bins..][..bins].chunks_exact(merged));
        let center = (solved.trajectory.center - middle(merged)) / merged as f64;
        let data = Vec::from_iter(groups.map(|group| group.iter().sum::<f32>() / merged as f32));
        (coarse_geometry(solved, &views, bins / merged, center, merged as f64), data, merged as f64)
    };
    let (geometry, data, _) = shrunk(BINS[0].min(bins / 2).max(FEWEST));
    let first = Coarse::new(geometry, data)?;
    let [top, body] = first.levels();
    if !(top > DENSER[0] * body && first.share_below((top * body).sqrt()) > LEAST_BODY) {
        return Ok(None);
    }
    let (geometry, data, scale) = shrunk(BINS[1]);
    Ok(find(geometry, data)?.and_then(|found| found.shadow(solved, None, scale)))
}

/// A picture as an ideal detector would have seen it. `pivot` is in its own pixels.
fn upright(look: &Look, Picture { bins, values }: Picture, pivot: [f64; 2], scale: f64) -> Vec<f32> {
    let (mut turn, last) = (look.turn(), [values.len() / bins - 1, bins - 1]);
    turn.distance /= scale;
    let pixel = |at: usize| {
        let place = turn.place([(at / bins) as f64 - pivot[0], (at % bins) as f64 - pivot[1]]);
        let [rows, columns] = [0, 1].map(|axis| around(pivot[axis] + place[axis], last[axis] + 1));
        rows.iter().flat_map(|(row, a)| columns.map(|(bin, b)| a * b * values[row * bins + bin])).sum()
    };
    (0..values.len()).map(pixel).collect()
}

/// Also returns the binned pixels in a coarse one.
fn in_cone(look: &Look, solved: &Geometry, reader: &mut Reader) -> Result<Option<(Found, f64)>> {
    let (known, scan) = (&look.known, look.known.scan);
    // A tall detector gets no more voxels than a square one.
    let most = (BINS[2] as f64 * (scan.bins as f64 / scan.height as f64).cbrt().min(1.0)) as usize;
    let (merged, mut views) = merging(solved, scan.bins, most.max(FEWEST).min(scan.bins / known.options.bin));
    views.retain(|view| !look.air.lost.contains(view));
    let ([rows, bins], scale) = ([scan.height / merged, scan.bins / merged], merged as f64 / known.options.bin as f64);
    if rows < 2 || views.len() < FEWEST || !are_cheap(&reader.data) {
        return Ok(None);
    }
    let pivot = look.pivot().map(|place| (place - middle(merged)) / merged as f64);
    let (thumbnails, air) = (look.thumbnails(reader, [merged; 2])?, look.level.map_or(0.0, f32::ln));
    let mut data = vec![0.0; rows * views.len() * bins];
    for (index, &view) in views.iter().enumerate() {
        let mut picture = thumbnails.picture(&mut reader.data, known.views.frames[view])?;
        picture.values.iter_mut().for_each(|value| *value += air);
        picture.values.chunks_mut(bins).for_each(fill_gaps);
        let lines = data.chunks_mut(bins).skip(index).step_by(views.len());
        lines.zip(upright(look, picture, pivot, scale).chunks(bins)).for_each(|(out, line)| out.copy_from_slice(line));
    }
    let fan = coarse_geometry(solved, &views, bins, pivot[1], scale);
    let beam = fan.trajectory.beam.map(|beam| Beam { center_row: pivot[0], lift: middle(rows) - pivot[0], ..beam });
    Ok(find(fan.stacked(rows, SliceAxis::Volume).with_beam(beam), data)?.map(|found| (found, scale)))
}

/// `solved` has the padded detector. `None` if there can be no metal to take out.
pub(super) fn search(look: &Look, solved: &Geometry, reader: &mut Reader) -> Result<Option<Metal>> {
    let (known, options, solved) = (&look.known, look.known.options, solved.clone());
    let is_wanted = options.metal == Switch::Auto
        && options.data_term == DataTerm::L2
        && options.is_still_circle()
        && !known.takes_scan_as_it_comes();
    if !is_wanted || solved.views().min(solved.bins) < FEWEST || !goes_round(&known.views.angles) {
        return Ok(None);
    }
    let are_lines_trusted = has_dense_views(&solved);
    if known.facing_row().is_none() {
        let shadow = Arc::new(move |sinogram: &Sinogram, _| in_slice(&solved, sinogram).ok().flatten());
        return Ok(Some(Metal { shadow, are_lines_trusted }));
    }
    let (source_row, binning) = (known.pivot_row() - middle(options.bin), options.bin as f64);
    Ok(in_cone(look, &solved, reader)?.map(|(found, scale)| {
        let shadow = move |_: &Sinogram, row: usize| {
            found.shadow(&solved, Some((row as f64 - source_row) / binning / scale), scale)
        };
        Metal { shadow: Arc::new(shadow), are_lines_trusted }
    }))
}
