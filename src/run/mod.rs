//! Runs the tiles of a plan: it reads, solves and writes, all three at once.

mod clock;
mod follower;
mod frames;
mod read;
mod record;
mod solve;
mod stream;
mod verdict;

use std::ops::Range;
use std::sync::atomic::AtomicBool;
use std::sync::{Mutex, OnceLock};

use clock::Clock;
pub(crate) use frames::Frames;
use read::Input;
pub(crate) use record::Record;
pub(crate) use solve::Part;
use solve::Parts;
use stream::stream;
pub(crate) use verdict::{finding_of, sum_up};

use crate::base::choices::Stop;
use crate::base::error::{Error, Result};
use crate::base::history::Iteration;
use crate::base::messages::{Bytes, Fault, Finding};
use crate::base::observer::lock;
use crate::io::Stack;
use crate::plan::{Budget, Flow, Plan, Resources, Tile};
use crate::settings::resolved::Choices;
use crate::solver::fbp::RowFilter;

/// What a run needs beyond its plan.
#[derive(Clone, Copy)]
pub(crate) struct Extras<'a> {
    pub budget: Budget,
    /// An image to start from, of the result's shape.
    pub init: Option<&'a Mutex<Box<dyn Stack>>>,
    pub frames: Option<&'a Frames<'a>>,
    pub wants_residual: bool,
}

pub(crate) struct Executor<'a> {
    plan: &'a Plan,
    resources: &'a Resources<'a>,
    choices: Choices,
    init: Option<&'a Mutex<Box<dyn Stack>>>,
    frames: Option<&'a Frames<'a>>,
    wants_residual: bool,
    flow: Flow,
    /// The bytes that the tiles may use.
    spare: u64,
    /// For a cone's slabs, if FDK or the guard needs one.
    filter: Option<RowFilter>,
    clock: OnceLock<Clock>,
}

impl<'a> Executor<'a> {
    pub fn new(plan: &'a Plan, resources: &'a Resources<'a>, choices: Choices, extras: Extras<'a>) -> Result<Self> {
        let Resources { reader, engine, log, .. } = resources;
        if extras.wants_residual && !plan.geometry.trajectory.is_orbit() {
            return Fault::NoFbp { option: "residual" }.raise();
        }
        let budget = resources.make_room(plan, extras.budget, choices.is_coupled())?;
        let coupled = choices.is_coupled();
        let gpus = engine.gpu.recruit(plan.tiles(0, coupled).len().div_ceil(plan.side_by_side(coupled)));
        if gpus > 1 {
            log.tell(Finding::SharingGpus { count: gpus });
        }
        // The least has room for a solve on the CPU, which begins only once the GPU has let go of its share.
        let budget =
            budget.holding(engine.gpu.host_bytes().min(budget.limit.saturating_sub(plan.least(&budget, coupled))));
        let flow = plan.flow(&budget, coupled, engine.threads(), gpus);
        let spare = budget.spare();
        if let Some(bytes) = plan.demand(choices).map(|demand| demand.scratch(spare)).filter(|&bytes| bytes > 0) {
            let unpacking = &lock(reader).unpacking;
            unpacking.require(bytes)?;
            log.tell(Finding::Paging { bytes: Bytes(bytes), folder: unpacking.folder.clone() });
        }
        // Every slab must weight its rays alike, whichever of them meet the object.
        let filter = plan
            .volume()
            .filter(|volume| {
                volume.is_analytic()
                    || plan.settings.is_guarded
                    || choices.by_steps
                    || extras.wants_residual
                    || plan.recipe.metal.is_some()
            })
            .map(|volume| {
                let sample = resources.sinogram(&plan.sampled(), plan.sample.clone())?;
                Ok(match volume.is_analytic() {
                    true => RowFilter::new(&volume.geometry, &sample.values, plan.settings.given.filter),
                    false => RowFilter::for_whole_grid(&volume.geometry, &sample.values),
                })
            });
        Ok(Self {
            plan,
            resources,
            choices,
            init: extras.init,
            frames: extras.frames,
            wants_residual: extras.wants_residual,
            flow,
            spare,
            filter: filter.transpose()?,
            clock: OnceLock::new(),
        })
    }

    /// Says that this share of a tile's work is done.
    fn reach(&self, tile: &Tile, share: f64) {
        self.clock.get().inspect(|clock| clock.reach(tile.kept.start, share, self.resources.log.observer));
    }

    /// The detector rows by which a slice's solve is known. The slices of a cone's slab share theirs.
    fn rows_of_run(&self, tile: &Tile, slice: usize) -> [usize; 2] {
        let rows =
            self.plan.rows_across(&if self.plan.volume().is_some() { tile.kept.clone() } else { slice..slice + 1 });
        [rows.start, rows.end]
    }

    /// A GPU that fails under a tile for which the CPU has no room takes the data with it, so they are read again.
    fn solve_or_read_again(
        &'a self,
        tiles: &'a [Tile],
        inputs: Vec<Input>,
        abandoned: &AtomicBool,
    ) -> Result<Parts<'a>> {
        let is_lost = |error: &Error| error.gpu_trouble().is_some() && self.resources.engine.gpu.has_failed();
        match self.solve(tiles, inputs, abandoned) {
            Err(error) if is_lost(&error) => {
                self.solve(tiles, self.read(tiles, &mut self.resources.regions(self.plan))?, abandoned)
            }
            outcome => outcome,
        }
    }

    /// Solves the parts after those in `records`, and adds theirs. `write` also gets a part that was interrupted. In a time series,
    /// the plan is that of volume number `volume`, of so many.
    pub fn run(
        &self,
        [volume, volumes]: [usize; 2],
        records: &mut Vec<Record>,
        mut write: impl FnMut(&Part) -> Result<()>,
    ) -> Result<()> {
        let Resources { log, budget, .. } = self.resources;
        let parts = volumes * self.plan.parts();
        let tiles = self.plan.tiles(records.len() - volume * self.plan.parts(), self.choices.is_coupled());
        let groups = Vec::from_iter(tiles.chunks(self.flow.lanes));
        let expected = self.plan.seconds_of_tiles(&tiles, self.choices, self.resources);
        self.clock
            .get_or_init(|| Clock::start(tiles.iter().map(|tile| tile.kept.start).zip(expected), volumes - 1 - volume));
        tiles.first().inspect(|first| self.reach(first, 0.0));
        let mut regions = self.resources.regions(self.plan);
        let read = |some: Range<usize>| {
            let mut inputs = self.read(&groups[some.clone()].concat(), &mut regions)?.into_iter();
            Ok(groups[some].iter().map(|group| inputs.by_ref().take(group.len()).collect()).collect())
        };
        let solve =
            |index: usize, inputs, abandoned: &AtomicBool| self.solve_or_read_again(groups[index], inputs, abandoned);
        log.observer.slices(records.len(), parts);
        stream(0..groups.len(), self.flow, read, solve, |index, solved: Parts| {
            for part in solved {
                let mut part = part?;
                let history = &mut part.record.run.history;
                if history.len() > 2 && (parts * history.len() * size_of::<Iteration>()) as u64 > budget.limit / 16 {
                    *history = vec![history[0], history[history.len() - 1]];
                    log.tell(Finding::HistoriesCut);
                }
                write(&part)?;
                let stop = part.record.run.stop;
                records.push(part.record);
                if stop == Stop::Interrupted {
                    return Fault::Interrupted.raise();
                }
                log.observer.slices(records.len(), parts);
            }
            groups[index].iter().for_each(|tile| self.reach(tile, 1.0));
            Ok(())
        })
    }
}
