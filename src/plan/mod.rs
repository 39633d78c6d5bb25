//! Turns a calibration into the tiles of a job, within its memory. A plan never changes: what needs another makes a new one.

mod budget;
mod choose;
mod cone;
mod crop;
mod device;
mod estimate;
mod memory;
mod paging;
mod problems;
mod related_rows;
mod resources;
mod stack;
mod tile;
mod trim;
mod views;

use std::ops::Range;

pub(crate) use budget::{BYTES_PER_VALUE, Budget, hand_back_freed_arrays};
use cone::Cuts;
use cone::Volume;
pub(crate) use crop::Crop;
pub(crate) use estimate::rough_seconds;
pub(crate) use memory::{Flow, Needs};
pub(crate) use resources::Resources;
use serde::{Deserialize, Serialize};
pub(crate) use stack::THICKEST;
use stack::{Slices, THICKNESS, THINNEST};
pub(crate) use tile::Tile;
pub(crate) use trim::Trim;

use crate::base::choices::{DataTerm, ProjectorModel, Solver};
use crate::base::error::Result;
use crate::base::messages::{Fault, Finding};
use crate::base::observer::Log;
use crate::calibrate::Calibration;
use crate::correct::Recipe;
use crate::geometry::{Geometry, count};
use crate::scan::{Description, Selection, Verdict};
use crate::settings::options::Options;
use crate::settings::resolved::{Choices, Settings};
use crate::solver::auto::surrogate::has_dense_views;

/// The detector rows of a cone on which λ is chosen where they are far from level, if they cross at most this many voxels.
const SAMPLE_SLAB: [usize; 2] = [16, 1 << 20];
/// The slices of a coupled solve that is only looked at.
const THIN: usize = 5;
/// The narrowest slice in which the steps can measure the noise place by place, and the same for a cone, which needs room
/// for its narrow grids too.
const NARROWEST: [usize; 2] = [80, 128];

#[derive(Clone)]
enum Tiling {
    /// By detector rows. A cone that is solved whole is a stack of one.
    Stack,
    Cone(Box<Volume>),
}

/// What decides a plan's tiles beyond its settings. A journal keeps it, so that a resumed job has the same tiles.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Cutting {
    /// How often a cone's slabs are halved. `None` unless it is cut into slabs.
    thinnings: Option<usize>,
    /// The most slices that a stack's slab keeps.
    thickness: usize,
}

#[derive(Clone)]
pub(crate) struct Plan {
    pub settings: Settings,
    pub selection: Selection,
    pub recipe: Recipe,
    /// Of one slice or a whole cone, with any padding of the detector and of the grid.
    pub geometry: Geometry,
    pub crop: Crop,
    pub trim: Trim,
    pub slices: Slices,
    tiling: Tiling,
    /// The slabs into which a cone can be cut, whether or not it is.
    slabs: Option<Volume>,
    /// How many slices a GPU may solve side by side.
    lanes: usize,
    /// The detector rows on which λ is chosen, unless slices are coupled.
    pub sample: Range<usize>,
    /// The views in which they are read, unless in all.
    sample_views: Option<Range<usize>>,
    /// Whether those of a cone are taken for a stack of fans, which is far cheaper.
    samples_fans: bool,
    typical_datum: f64,
    hidden_noise: f64,
    pub raw_bins: usize,
    pub are_angles_confirmed: bool,
}

fn is_fourier(options: &Options, geometry: &Geometry) -> bool {
    match options.projector {
        _ if options.solver == Solver::Fbp && geometry.trajectory.beam.is_some() => false,
        // Beside an edge its projections dip below zero, where a logarithm has no meaning.
        ProjectorModel::Auto => options.data_term == DataTerm::L2 && !options.is_volume() && geometry.suits_fourier(),
        given => given == ProjectorModel::Fourier,
    }
}

/// The slabs of a cone whose solver can take them.
fn slabs(scan: &Description, calibration: &Calibration, geometry: &Geometry) -> Option<Volume> {
    let options = &scan.header.options;
    if !options.is_volume() || !options.allows_slabs() {
        return None;
    }
    let cuts = match options.solver {
        Solver::Fbp => Cuts::Anywhere,
        _ if has_dense_views(geometry) => Cuts::Dense,
        _ => Cuts::Sparse,
    };
    let step = scan.rows_per_slice;
    let phase = scan.rows.start % step;
    let wanted = Geometry { grid: [calibration.kept[0], geometry.grid[1], geometry.grid[2]], ..geometry.clone() };
    let rows = scan.rows.start / step..scan.rows.start / step + geometry.detector_rows;
    Volume::new(&wanted, (rows, (scan.height - phase) / step), [phase, step], calibration.goes_on, cuts)
}

/// Off a circle, the rows that are asked for count the volume's slices.
fn slices_asked(options: &Options, slices: usize) -> Result<Range<usize>> {
    let rows = options.rows.clone().unwrap_or(0..slices * options.bin);
    let wanted = rows.start / options.bin..rows.end / options.bin;
    if wanted.is_empty() || wanted.end > slices {
        return Fault::SlicesOffVolume { rows, slices: slices * options.bin }.raise();
    }
    Ok(wanted)
}

impl Plan {
    /// A cone is solved as one problem if it fits and the caller `wants_whole` images.
    pub fn new(
        scan: &Description,
        calibration: &Calibration,
        budget: &Budget,
        wants_whole: bool,
        log: &Log,
    ) -> Result<Self> {
        let mut plan = Self::draft(scan, calibration)?
            .with_sample(scan, calibration.richest_row)
            .with_tiling_that_fits(budget, wants_whole)
            .with_projector_that_fits(budget, log);
        if !calibration.is_tilt_fixed {
            plan = plan.with_tilt_that_fits(budget, log);
        }
        // Every tilted scan has such ends, so it is said only to those who get nothing else.
        if plan.recipe.tilt.is_some_and(|tilt| {
            scan.header.options.is_circle() && scan.rows.clone().all(|row| tilt.cuts(row / scan.rows_per_slice))
        }) {
            log.tell(Finding::TiltCutsRows);
        }
        let given = &plan.settings.given;
        let solved = plan.volume().map_or(plan.crop.solved[0], |volume| volume.geometry.grid[0]);
        if solved > plan.crop.kept[0]
            && given.solver != Solver::Fbp
            && (plan.volume().is_none() || given.rows.is_none())
        {
            log.tell(Finding::TallerThanImage { solved, kept: plan.crop.kept[0] });
        }
        Ok(plan)
    }

    fn draft(scan: &Description, calibration: &Calibration) -> Result<Self> {
        let Calibration { kept, voxel_length, richest_row, typical_datum, hidden_noise, .. } = *calibration;
        let options = &scan.header.options;
        let geometry = calibration.geometry.clone().with_fourier(is_fourier(options, &calibration.geometry));
        let settings = Settings::resolve(options.clone(), calibration.facts.clone(), kept, &geometry);
        let step = scan.rows_per_slice;
        let binned = scan.rows.len() / step;
        let [count, rows_each] = if options.is_volume() { [1, binned * step] } else { [binned, step] };
        if settings.solver == Solver::Fbp && !geometry.trajectory.is_orbit() {
            return Fault::NoFbp { option: "solver fbp" }.raise();
        }
        let wanted = (!options.is_circle()).then(|| slices_asked(options, kept[0])).transpose()?;
        let first = wanted.as_ref().map(|wanted| (geometry.grid[0] - kept[0]) / 2 + wanted.start);
        let kept = [wanted.as_ref().map_or(kept[0], Range::len), kept[1], kept[2]];
        let mut bounds = if settings.solver == Solver::Fbp { [None; 2] } else { settings.bounds(Choices::default()) };
        // Zero survives the scaling exactly, and may be dropped.
        bounds[0].take_if(|_| settings.may_drop_bound);
        Ok(Self {
            settings,
            selection: calibration.selection.clone(),
            recipe: calibration.recipe.clone(),
            crop: Crop { solved: geometry.grid, kept, first, voxel_length, bounds },
            trim: Trim::new(options, calibration)?,
            slices: Slices { count, first_row: scan.rows.start, rows_each, height: scan.height, thickness: THICKNESS },
            tiling: Tiling::Stack,
            slabs: slabs(scan, calibration, &geometry).map(|all| wanted.iter().fold(all, Volume::keeping)),
            lanes: 1,
            sample: richest_row..richest_row + step,
            sample_views: geometry.trajectory.climbs().then(|| calibration.richest_views.clone()),
            samples_fans: false,
            typical_datum,
            hidden_noise,
            are_angles_confirmed: calibration.views.verdict == Verdict::Confirmed,
            raw_bins: scan.bins,
            geometry,
        })
    }

    /// One row of a cone shows too little to choose on.
    fn with_sample(self, scan: &Description, richest_row: usize) -> Self {
        let Description { height, rows_per_slice: step, .. } = *scan;
        if !self.is_cone() {
            return self;
        }
        let fans = Slices { rows_each: step, ..self.slices }.around(richest_row, THIN);
        if !self.settings.given.is_circle() {
            return Self { sample: fans, samples_fans: true, ..self };
        }
        let rows = SAMPLE_SLAB[0].min(height / step) * step;
        let first = richest_row.saturating_sub(rows / 2).min(height - rows);
        let sample = first..first + rows;
        let level = self.settings.facts.center_row.unwrap_or(height as f64 / 2.0);
        let are_alike =
            (richest_row as f64 - level).abs() <= step as f64 && (self.geometry.ray_spacing() - 1.0).abs() < 0.25;
        if height / step >= THIN && (are_alike || count(self.geometry_of(sample.clone()).grid) > SAMPLE_SLAB[1]) {
            return Self { sample: fans, samples_fans: true, ..self };
        }
        Self { sample, ..self }
    }

    /// Cuts a cone into slabs, unless it fits whole and nothing speaks for them.
    fn with_tiling_that_fits(self, budget: &Budget, wants_whole: bool) -> Self {
        let Some(volume) = self.slabs.clone() else { return self };
        // Only a whole solve rescales data that would overflow.
        let is_extreme = self.typical_datum > 0.0 && !(1e-6..1e6).contains(&self.typical_datum);
        let gains_nothing = !self.may_take_steps()
            && self.settings.given.rows.is_none()
            && (volume.is_one_slab() || self.method().limits.ask_for_exactness());
        if (wants_whole || is_extreme || gains_nothing) && self.fits(budget, false) {
            self
        } else {
            Self { tiling: Tiling::Cone(volume.into()), ..self }
        }
    }

    /// Goes back to Joseph's projector if the job fits its budget only so.
    fn with_projector_that_fits(self, budget: &Budget, log: &Log) -> Self {
        if !self.geometry.model.fourier || self.settings.given.projector != ProjectorModel::Auto {
            return self;
        }
        let settings = Settings { projector: ProjectorModel::Joseph, ..self.settings.clone() };
        let joseph = Self { geometry: self.geometry.clone().with_fourier(false), settings, ..self.clone() };
        if self.fits(budget, false) || joseph.least(budget, false) >= self.least(budget, false) {
            log.tell(Finding::FourierChosen);
            return self;
        }
        log.tell(Finding::NoRoomForFourier { needed: self.limit_to_suggest(budget, false) });
        joseph
    }

    /// Leaves a tilt uncorrected if the job fits its budget only so.
    fn with_tilt_that_fits(self, budget: &Budget, log: &Log) -> Self {
        if self.recipe.tilt.is_none() || self.fits(budget, false) {
            return self;
        }
        let mut uncorrected = self.clone();
        uncorrected.recipe.tilt = None;
        (uncorrected.settings.facts.tilt, uncorrected.settings.facts.slant) = (None, None);
        if !uncorrected.fits(budget, false) {
            return self;
        }
        log.tell(Finding::NoRoomForTilt { needed: self.limit_to_suggest(budget, false) });
        uncorrected
    }

    pub fn cutting(&self) -> Cutting {
        Cutting { thinnings: self.volume().map(|volume| volume.thinnings), thickness: self.slices.thickness }
    }

    /// With the tiles of an earlier run.
    pub fn cut_as(&self, Cutting { thinnings, thickness }: Cutting) -> Self {
        let volume =
            thinnings.and_then(|thinnings| std::iter::successors(self.slabs.clone(), Volume::thinner).nth(thinnings));
        let slices = Slices { thickness: thickness.clamp(THINNEST, THICKNESS), ..self.slices };
        Self {
            tiling: volume.map_or(self.tiling.clone(), |volume| Tiling::Cone(volume.into())),
            slices,
            ..self.clone()
        }
    }

    /// With a cone as one problem, which alone has iterates to show.
    pub fn whole(&self) -> Self {
        Self { tiling: Tiling::Stack, ..self.clone() }
    }

    /// Whether the steps from FBP are asked for, or worth a try.
    pub fn may_take_steps(&self) -> bool {
        let is_wide = self.crop.kept[1].min(self.crop.kept[2]) >= NARROWEST[usize::from(self.is_cone())];
        let suits = || is_wide && has_dense_views(&self.geometry);
        self.geometry.trajectory.is_orbit() && self.settings.wants_steps().unwrap_or_else(suits)
    }

    /// Whether the rays cross slices, as a cone's do and all that are off a circle.
    pub fn is_cone(&self) -> bool {
        self.settings.given.is_volume()
    }

    /// `None` unless a cone is cut into slabs.
    pub fn volume(&self) -> Option<&Volume> {
        if let Tiling::Cone(volume) = &self.tiling { Some(volume) } else { None }
    }

    /// Whether jobs on some of the rows give the slices that one job on all of them would.
    pub fn splits_by_rows(&self) -> bool {
        let has_slice_per_row = |volume: &Volume| {
            volume.kept.len() == self.geometry.detector_rows && (self.geometry.ray_spacing() - 1.0).abs() < 1e-6
        };
        !self.is_cone()
            || self.slabs.as_ref().is_some_and(|volume| !self.settings.given.is_circle() || has_slice_per_row(volume))
    }

    /// How many parts the result is written in: its slices, or one for a whole cone.
    pub fn parts(&self) -> usize {
        self.volume().map_or(self.slices.count, |volume| volume.kept.len())
    }

    /// The tiles of the parts from number `first` on.
    pub fn tiles(&self, first: usize, coupled: bool) -> Vec<Tile> {
        self.volume().map_or_else(|| self.slices.tiles(first, coupled), |volume| volume.tiles(first))
    }

    /// The geometry of a tile's rows. That of a cone's has these `slices`.
    pub fn geometry_of_tile(&self, tile: &Tile, slices: &Range<usize>) -> Geometry {
        self.volume().map_or_else(|| self.geometry_of(tile.rows.clone()), |volume| volume.of(tile, slices))
    }

    /// The job's detector rows that go with some slices of its tiles.
    pub fn rows_across(&self, slices: &Range<usize>) -> Range<usize> {
        let Some(volume @ Volume { kept, .. }) = self.volume() else { return self.slices.rows_across(slices) };
        if !self.settings.given.is_circle() {
            let step = self.recipe.rows_per_slice;
            return volume.number_of(slices.start) * step..volume.number_of(slices.end) * step;
        }
        let row = |slice: usize| self.slices.first_row + (slice - kept.start) * self.slices.rows_each / kept.len();
        row(slices.start)..row(slices.end)
    }

    /// The rows whose masked rays a cone's tile counts, and a factor on that count. Off a circle all tiles share rays, so each
    /// stands for its share of the scan.
    pub fn own_rays(&self, tile: &Tile) -> (Range<usize>, f64) {
        let Some(volume) = self.volume().filter(|_| !self.settings.given.is_circle()) else {
            return (self.rows_across(&tile.kept), 1.0);
        };
        let read = count(volume.of(tile, &tile.kept).data_shape());
        (tile.rows.clone(), volume.share_of(&tile.kept) * count(volume.geometry.data_shape()) as f64 / read as f64)
    }

    /// The number of the result's first slice, among all that the scan has.
    pub fn first_slice(&self) -> usize {
        let given = &self.settings.given;
        given.rows.as_ref().map_or(0, |rows| rows.start) / given.bin
    }

    /// The detector rows that are read beyond those of a tile.
    pub fn tilt_reach(&self) -> usize {
        self.recipe.tilt.map_or(0, |tilt| (tilt.reach() + 1) * self.recipe.rows_per_slice)
    }
}
