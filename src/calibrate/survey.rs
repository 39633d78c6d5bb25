//! Decides how the whole scan is to be read, once the look at it is final.

use std::ops::Range;

use super::known::Known;
use super::look::Look;
use super::samples::{Sample, richest_run};
use super::truncation::Truncation;
use super::{hardening, metal};
use crate::base::choices::{DataTerm, InputKind, Solver, Switch};
use crate::base::error::Result;
use crate::base::messages::Finding;
use crate::base::observer::Log;
use crate::correct::{AxisTilt, Margins, Recipe, Sinogram, Weighting};
use crate::geometry::{Geometry, Shape, middle};
use crate::scan::{Reader, Selection, Views};
use crate::settings::resolved::Facts;

/// All that is known of a scan. It does not change once it is made.
pub(crate) struct Calibration {
    pub facts: Facts,
    pub views: Views,
    pub selection: Selection,
    pub recipe: Recipe,
    /// Of one slice or cone, with any padding of the detector and of the grid.
    pub geometry: Geometry,
    /// The grid that was asked for.
    pub kept: Shape,
    /// Values on unit voxels are the user's values times this.
    pub voxel_length: f64,
    /// Whether the object may reach beyond the slices that a cone's whole detector gives.
    pub goes_on: bool,
    /// Whether the tilt was given or came with the shifts, so that it must be corrected whatever that costs.
    pub is_tilt_fixed: bool,
    /// The detector row on which the centre is stated.
    pub pivot_row: f64,
    /// The first detector row of the sample with the most in it, and the root mean square of its line integrals.
    pub richest_row: usize,
    pub typical_datum: f64,
    /// As many views as see a voxel, where that row has the most in it.
    pub richest_views: Range<usize>,
    /// See [`Sinogram::hidden_noise`].
    pub hidden_noise: f64,
    /// What the reader's filters hold.
    pub filter_bytes: u64,
}

/// How the object overhangs the detector, and whether it goes on beyond a cone's whole volume. `slice_at` reads the slice that
/// starts at a detector row.
fn find_truncation(
    known: &Known,
    geometry: &Geometry,
    samples: &[&Sinogram],
    mut slice_at: impl FnMut(usize) -> Result<Sinogram>,
) -> Result<(Truncation, bool)> {
    let Known { scan, options, .. } = *known;
    if options.padding != Switch::Auto {
        return Ok((Truncation::default(), false));
    }
    if options.thickness.is_some() {
        return Ok((Truncation::of_slab(geometry, samples), false));
    }
    let mut ends = |rows: Range<usize>| -> Result<Vec<Sinogram>> {
        let last = rows.start + (rows.len() / scan.rows_per_slice - 1) * scan.rows_per_slice;
        [rows.start, last].into_iter().filter(|_| options.is_volume()).map(&mut slice_at).collect()
    };
    let own_ends = ends(scan.rows.clone())?;
    let mut truncation = match geometry.trajectory.is_oblique() || !geometry.trajectory.is_orbit() {
        true => Truncation::of_any_rays(geometry, samples, &own_ends, options.solver == Solver::Fbp),
        false => Truncation::find_in_turn(geometry, samples, &own_ends),
    };
    // No row of these stays across from one slice, so none shows where the object ends.
    truncation.tall |= !options.is_circle()
        && !geometry.trajectory.is_oblique()
        && (geometry.trajectory.climbs() || options.vectors.is_some());
    let goes_on = match options.rows.as_ref().filter(|_| options.is_circle()) {
        Some(_) => Truncation::reaches(&ends(0..scan.height)?, samples) || geometry.ray_spacing() > 1.1,
        None => truncation.tall,
    };
    Ok((truncation, goes_on))
}

/// Says what the rays leave open.
fn tell_of_coverage(geometry: &Geometry, log: &Log) {
    let trajectory = &geometry.trajectory;
    if let Some(poses) = trajectory.poses.as_ref().filter(|poses| poses.is_oblique) {
        let slopes =
            poses.views.iter().map(|pose| pose.way(poses.is_parallel)).map(|[x, y, z]| z.abs().atan2(x.hypot(y)));
        let degrees = slopes.fold(f64::MAX, f64::min).to_degrees();
        (degrees >= 1.0).then(|| log.tell(Finding::MissingCone { degrees }));
    }
    let slices = if trajectory.is_orbit() { geometry.undetermined() } else { Vec::new() };
    // A slice or two at the ends are always seen askance.
    if slices.iter().any(|slice| (2..geometry.grid[0].saturating_sub(2)).contains(slice)) {
        log.tell(Finding::Undetermined { slices });
    }
}

impl Calibration {
    /// For only these views, which rise.
    pub fn of_views(&self, views: &[usize]) -> Self {
        let geometry = self.geometry.with_views(views.iter().copied());
        Self {
            facts: self.facts.clone(),
            views: self.views.select(views),
            selection: self.selection.of_views(views),
            recipe: self.recipe.of_views(views, &geometry.trajectory.angles),
            richest_views: 0..views.len(),
            geometry,
            ..*self
        }
    }
}

pub(super) fn survey(look: Look, reader: &mut Reader, filter_bytes: u64, log: &Log) -> Result<Calibration> {
    let Look { ref known, ref layout, kind, level, recorded_air, center, tilt, .. } = look;
    let Known { scan, options, hidden_noise, .. } = *known;
    let (step, rings) = (scan.rows_per_slice, known.rings == Switch::Auto);
    let samples = Vec::from_iter(look.samples.iter().map(|sample| &sample.sinogram));
    let mut geometry = layout.geometry.clone().with_center(center);
    let (truncation, goes_on) =
        find_truncation(known, &geometry, &samples, |row| Ok(look.slice(reader, row)?.sinogram))?;
    if let Some(size) = truncation.offset_field(&geometry).filter(|_| options.size.is_none()) {
        log.tell(Finding::OffsetAxis { size });
        geometry.grid[1..].fill(size);
    }
    let square = Geometry { grid: [geometry.grid[0], geometry.grid[2], geometry.grid[2]], ..geometry.clone() };
    let solved = truncation.grown(geometry.clone());
    if !options.is_circle() {
        tell_of_coverage(&geometry, log);
    }
    let metal = metal::search(&look, &solved, reader)?;
    // The curve is one material's. An object that the detector truncates cups for that reason too.
    let is_plain = |sample: &&Sample| {
        truncation.padding.is_none() && metal.iter().all(|metal| (metal.shadow)(&sample.sinogram, sample.row).is_none())
    };
    let hardening = hardening::choose(&look, &Vec::from_iter(look.samples.iter().filter(is_plain)), &square, log)?;
    truncation.finding(&geometry).into_iter().for_each(|finding| log.tell(finding));

    let pivot = [(known.pivot_row() - middle(step)) / step as f64, center];
    let is_weighted = level.is_some() && options.weights == Switch::Auto && options.data_term == DataTerm::L2;
    let moved = known.shifts.as_ref().map(|shifts| {
        Margins::of_shifts(
            look.selection.frames.iter().map(|&frame| shifts[frame]),
            [scan.height, scan.bins],
            options.bin,
        )
    });
    let is_turned = tilt.is_some() || known.slant.degrees().is_some();
    let recipe = Recipe {
        correction: look.correction.clone(),
        air: look.air.clone(),
        rings,
        spots: look.spots.clone(),
        weighting: is_weighted.then(|| Weighting::new(&samples)),
        rows_per_slice: step,
        center,
        hardening: hardening::of_option(hardening),
        metal,
        tilt: is_turned.then(|| AxisTilt { turn: look.turn(), pivot, rows: scan.height / step, bins: geometry.bins }),
        padding: truncation.padding,
        margins: [moved, truncation.margins(&geometry)],
    };
    let richest_views = richest_run(samples[0], geometry.typical().views());
    let facts = Facts {
        order: scan.order,
        axis: scan.axis,
        columns: options.columns.clone().or((scan.bins < scan.width).then(|| scan.columns.clone())),
        // Values that were turned into line integrals are recorded as what they were.
        input_kind: if known.input_kind == InputKind::Auto { kind } else { known.input_kind },
        air: recorded_air,
        rings: known.rings,
        reading: known.views.reading,
        refined: known.refined.clone(),
        shifts: known.shifts.clone(),
        retrieval: known.retrieval,
        center: layout.unbinned(center),
        center_row: known.center_row,
        tilt,
        slant: known.slant.degrees(),
        hardening,
    };
    Ok(Calibration {
        facts,
        selection: look.selection.clone(),
        recipe,
        kept: geometry.grid,
        geometry: solved,
        voxel_length: layout.voxel_length,
        goes_on,
        is_tilt_fixed: known.tilt.degrees().is_some() || known.slant.degrees().is_some(),
        pivot_row: known.pivot_row(),
        richest_row: look.samples[0].row,
        typical_datum: samples[0].with_views(&Vec::from_iter(richest_views.clone())).typical(),
        richest_views,
        hidden_noise: hidden_noise.map_or(1.0, f64::from),
        filter_bytes,
        views: known.views.clone(),
    })
}
