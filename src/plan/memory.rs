//! What a job needs, and how many slices may be in memory at once.

use super::budget::{BYTES_PER_VALUE, Budget};
use super::cone::Volume;
use super::paging::Demand;
use super::{Plan, Tiling};
use crate::base::choices::{Coupling, Regularizer, Solver};
use crate::base::error::Result;
use crate::base::messages::{Bytes, Economy, Fault};
use crate::geometry::{Geometry, SliceAxis, count};
use crate::settings::resolved::Choices;
use crate::solver::stepper::Arrays;

/// Reading more than this at once gains nothing, and delays the first slice.
const MOST_BLOCK_BYTES: u64 = 1 << 30;
const MOST_BLOCK_SLABS: u64 = 64;
/// The most values in the working arrays of a GPU's projector, and the bytes that a solve has there for its sums.
const DEVICE_SCRATCH: f64 = (1 << 27) as f64;
const LANE_BYTES: u64 = 600 << 10;

/// While a GPU solves one tile, the host prepares a second and checks a third.
const WORKERS_PER_GPU: usize = 3;

/// A limit that is suggested has this margin, since the process holds a little more or less each time it starts.
const MARGIN: u64 = 4 << 20;
/// About how many arrays of its raw rows the corrections of a slice hold.
const WHILE_READING: usize = 12;

/// How many tiles are in memory. Those that share a GPU's dispatches count as one.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Flow {
    /// How many do.
    pub lanes: usize,
    /// Tiles solved side by side.
    pub workers: usize,
    /// Tiles read at once.
    pub block: usize,
    /// Tiles between the start of their reading and the end of their writing. At least `block`.
    pub window: usize,
}

/// Bytes, for one tile of a job.
#[derive(Clone, Copy)]
pub(crate) struct Needs {
    /// While it is solved.
    pub solving: u64,
    /// The same on a GPU, and on the host meanwhile.
    pub on_device: u64,
    pub beside_device: u64,
    /// While it waits to be solved or written.
    waiting: u64,
    /// What the reader keeps all the while.
    reader: u64,
}

impl Needs {
    /// `raw_values` are read for one slab.
    pub fn new(geometry: &Geometry, solver: Solver, prior: Regularizer, raw_values: usize) -> Self {
        let (voxels, rays) = (count(geometry.grid) as f64, count(geometry.data_shape()) as f64);
        let host = Arrays::on_host(solver, prior, geometry);
        let images = host.images as f64;
        let data = host.data as f64;
        let arrays = Arrays::of(solver, prior, geometry).values(geometry) as f64;
        let on_device = (BYTES_PER_VALUE * (arrays + (5.0 * (voxels + rays)).min(DEVICE_SCRATCH))) as u64 + LANE_BYTES;
        // A stack's slices take turns in the projector, and its rows are dropped before the solve.
        let is_stack = geometry.parts() > 1;
        let (images, data) = if is_stack { (images - 3.0, data - 3.0) } else { (images, data) };
        let raw_held = if is_stack { 0.0 } else { raw_values as f64 };
        let [_, rows, width] = geometry.grid;
        let tables = 2.0 * geometry.views() as f64 * (rows + width + 200) as f64 / geometry.ray_spacing().min(1.0);
        // A fan keeps and sorts a record of each ray. A cone keeps copies of the volume and the data with padded columns.
        let tables = match geometry.trajectory.beam {
            _ if geometry.model.fourier => geometry.fourier_values() - if is_stack { 0.0 } else { 2.0 * voxels },
            None => tables,
            Some(_) if geometry.is_fan() => tables + 13.0 * rays / geometry.detector_rows as f64 + 256.0 * width as f64,
            Some(_) => tables + 3.0 * rays + (85 * rows * width + 200 * geometry.views() * geometry.bins) as f64,
        };
        let solving = BYTES_PER_VALUE * (images * voxels + data * rays + tables + raw_held);
        let waiting = (BYTES_PER_VALUE * voxels.max(raw_values as f64)) as u64;
        let beside_device = waiting + (BYTES_PER_VALUE * (3.0 * rays + 2.0 * voxels)) as u64;
        Self { solving: solving as u64, on_device, beside_device, waiting, reader: 0 }
    }

    /// The least limit under which the job can run.
    pub fn least(self, budget: &Budget) -> u64 {
        budget.base.saturating_add(self.solving).saturating_add(self.waiting + self.reader)
    }

    /// As many workers as fit, and then as much read ahead as fits. `None` if nothing does.
    fn flow(self, budget: &Budget, threads: usize, slabs: usize) -> Option<Flow> {
        let room = budget.limit.checked_sub(self.least(budget))? + self.solving + self.waiting;
        // With fewer slices than threads, all the threads do better on one slice at a time.
        let wanted = if slabs >= threads { threads as u64 } else { 1 };
        let workers = wanted.min(room / (self.solving + self.waiting));
        let spare = (room - workers * (self.solving + self.waiting)).min(MOST_BLOCK_BYTES) / self.waiting.max(1);
        let block = spare.saturating_sub(workers).clamp(1, MOST_BLOCK_SLABS);
        let window = workers + spare.min(block + workers);
        Some(Flow { lanes: 1, workers: workers as usize, block: block as usize, window: window as usize })
    }

    /// Each worker has a group of up to `lanes` slabs, and one more group is read. The host keeps room for one solve of its own, in
    /// case the GPUs fail.
    fn flow_to_devices(self, budget: &Budget, lanes: usize, gpus: usize) -> Option<Flow> {
        let slabs = 1 + (budget.limit.checked_sub(self.least(budget))? / self.beside_device) as usize;
        let lanes = lanes.min(slabs.div_ceil(2));
        Some(Flow {
            lanes,
            workers: (slabs / lanes).min(WORKERS_PER_GPU * gpus),
            block: 1,
            window: (slabs / lanes).min(WORKERS_PER_GPU * gpus + 1),
        })
    }
}

impl Plan {
    /// The most rays that are read of one detector row at once.
    fn rays_of_row(&self) -> usize {
        self.raw_bins * self.volume().map_or(self.geometry.views(), Volume::most_views)
    }

    /// The values that are kept for a tilted axis: the rows within reach, and a few that are being read.
    fn tilt_values(&self) -> usize {
        let rays = if self.recipe.tilt.is_some() { self.rays_of_row() } else { 0 };
        self.recipe.tilt.map_or(0, |tilt| {
            (4 * tilt.reach() + 8) * rays / self.settings.given.bin + 4 * self.recipe.rows_per_slice * rays
        })
    }

    /// The values that are held while one slice's rows are read and corrected.
    pub fn reading_values(&self) -> usize {
        (self.recipe.rows_per_slice + WHILE_READING) * self.rays_of_row() + self.tilt_values()
    }

    /// The memory of a solve with this geometry.
    pub fn needs(&self, geometry: &Geometry) -> Needs {
        let slices = if geometry.model.slice_axis == SliceAxis::Coupled { geometry.grid[0] } else { 1 };
        let rows = if self.volume().is_some() { 0 } else { slices * self.slices.rows_each };
        // For a tilted axis the reader holds values and weights, both before and after the turn.
        let raw_values = rows * geometry.views() * self.raw_bins * if self.recipe.tilt.is_some() { 4 } else { 1 };
        let reader = (BYTES_PER_VALUE * self.tilt_values() as f64) as u64;
        Needs { reader, ..Needs::new(geometry, self.settings.solver, self.settings.regularizer, raw_values) }
    }

    /// How a cone's tiles use scratch files. `None` for a stack.
    pub fn demand(&self, choices: Choices) -> Option<Demand<'_>> {
        Some(Demand {
            volume: self.volume()?,
            prior: self.settings.regularizer(choices),
            has_windows: self.settings.is_guarded || self.may_take_steps(),
            reading: self.reading_values(),
        })
    }

    /// The least limit under which the job runs.
    pub fn least(&self, budget: &Budget, coupled: bool) -> u64 {
        self.least_binned(budget, coupled, 0).unwrap_or(u64::MAX)
    }

    pub fn fits(&self, budget: &Budget, coupled: bool) -> bool {
        self.least(budget, coupled) <= budget.limit
    }

    /// A limit that will do.
    pub fn limit_to_suggest(&self, budget: &Budget, coupled: bool) -> Bytes {
        Bytes(self.least(budget, coupled).saturating_add(MARGIN))
    }

    /// The least limit if the binning were doubled this many times. `None` if the grid is too small for that.
    fn least_binned(&self, budget: &Budget, coupled: bool, doublings: usize) -> Option<u64> {
        let binned = |geometry: Geometry| std::iter::successors(Some(geometry), Geometry::coarsen).nth(doublings);
        let Some(mut demand) = self.demand(Choices::default()) else {
            return Some(self.needs(&binned(self.largest(coupled))?).least(budget));
        };
        let rows = self.recipe.rows_per_slice;
        demand.reading += ((rows << doublings) - rows) * self.rays_of_row();
        let sample = binned(self.sampled().sample_geometry(self.sample.clone()))?;
        let raw = (self.sample.len() << doublings) * sample.views() * self.raw_bins + demand.reading;
        let choosing = match demand.volume.is_analytic() {
            true => count(sample.data_shape()) as f64 * 2.0 * BYTES_PER_VALUE,
            // The candidates' solves are made beside the sample, and its part that is not held back.
            false => 1.4 * Needs::new(&sample, Solver::Auto, self.settings.regularizer, 0).solving as f64,
        };
        Some(budget.base + demand.least(doublings)?.max(choosing.max(BYTES_PER_VALUE * raw as f64) as u64))
    }

    /// Refuses a job that does not fit, with the ways to make it fit.
    pub fn require(&self, budget: &Budget, coupled: bool) -> Result<()> {
        if self.fits(budget, coupled) {
            return Ok(());
        }
        let given = &self.settings.given;
        let mut binned = (1..).map_while(|doublings| Some((doublings, self.least_binned(budget, coupled, doublings)?)));
        let binning =
            binned.find(|&(_, least)| least <= budget.limit).map(|(doublings, _)| Economy::Bin(given.bin << doublings));
        let streaming = match () {
            _ if self.is_cone() && given.is_circle() && self.volume().is_none() => Some(Economy::FewerRows),
            _ => budget.holds_result.then_some(Economy::WriteToFile),
        };
        let uncoupling = (given.couple_slices == Coupling::On).then_some(Economy::Uncouple);
        let economies = binning.into_iter().chain(streaming).chain(uncoupling).collect();
        Fault::JobTooLarge { needed: self.limit_to_suggest(budget, coupled), limit: Bytes(budget.limit), economies }
            .raise()
    }

    /// Refuses one solve with this geometry, unless it fits.
    pub fn require_solve(&self, budget: &Budget, geometry: &Geometry) -> Result<()> {
        match self.needs(geometry).least(budget) {
            needed if needed <= budget.limit => Ok(()),
            needed => {
                let economies = vec![Economy::FewerRows];
                Fault::JobTooLarge {
                    needed: Bytes(needed.saturating_add(MARGIN)),
                    limit: Bytes(budget.limit),
                    economies,
                }
                .raise()
            }
        }
    }

    /// The most tiles that share a GPU's dispatches.
    pub fn side_by_side(&self, coupled: bool) -> usize {
        if coupled || self.volume().is_some() { 1 } else { self.lanes }
    }

    /// How to stream within a budget that the job fits. Without `gpus`, the threads solve.
    pub fn flow(&self, budget: &Budget, coupled: bool, threads: usize, gpus: usize) -> Flow {
        let one_by_one = Flow { lanes: 1, workers: 1, block: 1, window: 1 };
        let tiles = self.tiles(0, coupled);
        let needs = self.needs(&self.largest(coupled));
        let flow = match (&self.tiling, gpus) {
            // Each takes the whole machine, or a GPU. The next is read meanwhile if that sends nothing to a scratch file.
            (Tiling::Cone(_), _) => {
                let each =
                    Vec::from_iter(tiles.iter().map(|tile| self.needs(&self.geometry_of_tile(tile, &tile.crossed))));
                let most = |bytes: fn(&Needs) -> u64| each.iter().map(bytes).max().unwrap_or(0);
                let reading = (BYTES_PER_VALUE * self.reading_values() as f64) as u64 + most(|needs| needs.reader);
                let solving = budget.spare() / (most(|needs| needs.solving + needs.beside_device) + reading);
                // Should the GPUs fail, their slabs take turns on the CPU. The steps hold twice what a minimiser does beside one.
                let beside_gpus = budget.spare().saturating_sub(most(|needs| needs.solving))
                    / (2 * most(|needs| needs.beside_device) + reading);
                let window = match gpus {
                    0 => solving.min(2) as usize,
                    _ => (solving.max(beside_gpus) as usize).min(WORKERS_PER_GPU * gpus + 1),
                };
                (window > 1).then(|| Flow { workers: window - 1, window, ..one_by_one })
            }
            (Tiling::Stack, 0) => needs.flow(budget, threads, tiles.len()),
            (Tiling::Stack, _) => needs.flow_to_devices(budget, self.side_by_side(coupled), gpus),
        };
        flow.unwrap_or(one_by_one)
    }
}
