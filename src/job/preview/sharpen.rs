//! One preview: a rough image at once, FBP to compare it with, and then ever sharper ones.

use std::sync::{Arc, TryLockError};
use std::time::{Duration, Instant};

use super::{Adjustments, Previewer, Read};
use crate::backend::cpu::Cpu;
use crate::backend::{Buffers, Transfers};
use crate::base::array::Array;
use crate::base::choices::{CoarseModel, Coupling, Regularizer, Solver};
use crate::base::error::Result;
use crate::base::history::Iteration;
use crate::base::messages::{Fault, Finding, Place, Share};
use crate::base::observer::lock;
use crate::job::Job;
use crate::model::problem::Problem;
use crate::run::finding_of;
use crate::settings::resolved::Choices;
use crate::solver::auto::Auto;
use crate::solver::bound::{Attempt, Attempts, BoundTrial, Outcome};
use crate::solver::check::{check, is_plainly_negative};
use crate::solver::default::reconstruct;
use crate::solver::driver::Watcher;
use crate::solver::solve::{Method, solve};
use crate::solver::tuning::likely_penalty;

/// The widest grid for a rough image, and its iterations: from nothing, and from the image so far.
const ROUGH: [(usize, usize); 2] = [(512, 10), (1024, 5)];
/// An eye follows no more images than this.
const BETWEEN_IMAGES: Duration = Duration::from_millis(150);
/// How often a preview that waits for the choices asks whether it is stale.
const PATIENCE: Duration = Duration::from_millis(10);
/// The rows that a tilt needs may take this share of the memory limit.
const TILT_SHARE: f64 = 0.25;
/// One slice of a cone costs about as much as this many fans.
const CONE_SLAB: usize = 100;

/// What an image is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stage {
    /// FBP, for comparison.
    Fbp,
    /// A few iterations on a small grid.
    Rough,
    /// An iterate.
    Sharpening,
    /// The last one.
    Settled,
}

/// Where a preview's images go.
pub trait Screen: Sync {
    /// Takes the next.
    fn show(&self, stage: Stage, image: Array);
    /// Once it is true, the preview ends with an interruption.
    fn is_stale(&self) -> bool;
}

/// What there is to say of a finished preview.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Seen {
    /// Its approximations, each in a sentence.
    pub short_cuts: Vec<&'static str>,
    /// What is wrong with its image.
    pub warnings: Vec<String>,
    /// About how long the slice would take without them. `None` if that needs the whole volume.
    pub exact_seconds: Option<f64>,
}

struct Preview<'b, 'a> {
    previewer: &'b Previewer<'a>,
    screen: &'b dyn Screen,
    adjustments: Adjustments,
    started: Instant,
}

struct Showing<'l> {
    preview: &'l Preview<'l, 'l>,
    /// `None` while the iterates are not worth showing.
    problem: Option<&'l Arc<Problem>>,
    last: Instant,
}

impl Watcher for Showing<'_> {
    fn wants_image(&self, k: usize) -> bool {
        k > 0 && self.problem.is_some() && self.last.elapsed() > BETWEEN_IMAGES
    }

    fn iteration(&mut self, _: &Iteration, image: Option<&[f32]>) -> Result<bool> {
        self.preview.go_on()?;
        if let Some((problem, image)) = self.problem.zip(image) {
            self.preview.show(Stage::Sharpening, problem, image.into())?;
            self.last = Instant::now();
        }
        Ok(true)
    }
}

impl Preview<'_, '_> {
    fn go_on(&self) -> Result<()> {
        if self.screen.is_stale() { Fault::Interrupted.raise() } else { Ok(()) }
    }

    fn log(&self, step: &str) {
        log::debug!("row {}: {step} after {:.3?}", self.adjustments.row, self.started.elapsed());
    }

    fn kept(&self, image: &[f32]) -> Result<Array> {
        let job = &self.previewer.job;
        let slice = job.plan.crop.slice(image)?;
        Array::new(slice.shape(), job.plan.trim.apply(slice.values()).into_owned())
    }

    fn show(&self, stage: Stage, problem: &Arc<Problem>, image: Vec<f32>) -> Result<Arc<Vec<f32>>> {
        let (kept, image) = (self.kept(&image)?, Arc::new(image));
        let mut last = lock(&self.previewer.last);
        self.go_on()?;
        last.solved = Some((self.adjustments, Arc::clone(problem), Arc::clone(&image)));
        self.screen.show(stage, kept);
        Ok(image)
    }

    fn watcher<'l>(&'l self, problem: Option<&'l Arc<Problem>>) -> Showing<'l> {
        Showing { preview: self, problem, last: Instant::now() }
    }

    /// The first preview makes them, even if it goes stale. Later ones wait, but give up their thread once they are stale.
    fn choices(&self) -> Result<Choices> {
        let Previewer { job, choices, choosing, .. } = self.previewer;
        loop {
            match choosing.try_lock() {
                Err(TryLockError::WouldBlock) => self.go_on().map(|()| std::thread::sleep(PATIENCE))?,
                _held => return choices.get_or_init(|| job.plan.choose(&job.resources, &job.resources.budget)).clone(),
            }
        }
    }

    /// Until the choices are made, the penalty is a guess.
    fn problem(&self, read: &Read) -> Problem {
        let Previewer { job, choices, given, .. } = self.previewer;
        let made = choices.get().and_then(|made| made.as_ref().ok());
        let mut problem = self.previewer.pose(read, made.copied().unwrap_or_default());
        if made.is_none() {
            let noise = read.sinogram.noise().into();
            problem.penalty = likely_penalty(&problem, noise, job.plan.settings.regularizer, [given.lambda, given.rho]);
        }
        problem
            .penalty
            .iter_mut()
            .for_each(|penalty| penalty.lambda *= self.previewer.weight_factor(self.adjustments) as f32);
        problem
    }

    /// A few iterations on a grid that is small enough to be quick.
    fn rough(
        &self,
        problem: &Problem,
        start: Option<&[f32]>,
        (widest, iterations): (usize, usize),
    ) -> Result<Vec<f32>> {
        let (cpu, fine) = (&Cpu::threaded(), &problem.geometry);
        let Some(geometry) = fine.coarsen().filter(|_| fine.grid[2] > widest) else {
            let limits = Auto::suiting(problem).limits(iterations);
            let method = Method { solver: Solver::Auto, limits, ..self.previewer.job.plan.method() };
            return Ok(solve(cpu, problem, method, start, &mut self.watcher(None))?.image);
        };
        let (mut small, mut large) = (cpu.zeros(geometry.grid)?, cpu.zeros(fine.grid)?);
        if let Some(start) = start {
            cpu.restrict(&cpu.upload(fine.grid, start)?, &mut small);
        }
        let (grid, coarse) = (geometry.grid, problem.coarsen_to(geometry, CoarseModel::Scaled)?);
        let small = cpu.release(small)?;
        let solved = self.rough(&coarse, start.map(|_| &small[..]), (widest, iterations))?;
        cpu.prolong(&cpu.adopt(grid, solved)?, &mut large);
        cpu.release(large)
    }

    fn fbp(&self, problem: &Problem) -> Result<Vec<f32>> {
        let method = Method { solver: Solver::Fbp, ..self.previewer.job.plan.method() };
        Ok(solve(&Cpu::threaded(), problem, method, None, &mut ())?.image)
    }

    fn show_fbp(&self, read: &Arc<Read>, problem: &Problem) -> Result<()> {
        self.go_on()?;
        if lock(&self.previewer.last).fbp_of.as_ref().is_some_and(|shown| Arc::ptr_eq(shown, read)) {
            return Ok(());
        }
        let image = self.kept(&self.fbp(problem)?)?;
        let mut last = lock(&self.previewer.last);
        self.go_on()?;
        last.fbp_of = Some(Arc::clone(read));
        self.screen.show(Stage::Fbp, image);
        Ok(())
    }

    /// The first image, from the last one if that was of the same row.
    fn first(&self, read: &Arc<Read>) -> Result<Arc<Vec<f32>>> {
        self.log("read");
        let (problem, earlier) = (Arc::new(self.problem(read)), lock(&self.previewer.last).solved.clone());
        let start = earlier.filter(|earlier| earlier.0.row == self.adjustments.row).map(|earlier| earlier.2);
        self.go_on()?;
        self.log("posed");
        let image = match self.previewer.job.plan.settings.solver {
            Solver::Fbp => self.fbp(&problem)?,
            _ => self.rough(&problem, start.as_deref().map(Vec::as_slice), ROUGH[usize::from(start.is_some())])?,
        };
        let image = self.show(Stage::Rough, &problem, image)?;
        self.log("shown");
        self.show_fbp(read, &problem).map(|()| image)
    }

    /// Returns what is wrong with the image.
    fn settle(&self, read: &Read, start: Arc<Vec<f32>>, choices: Choices) -> Result<Vec<Finding>> {
        let Job { plan, resources, .. } = &self.previewer.job;
        let cpu = &Cpu::threaded();
        let mut problem = Arc::new(self.problem(read));
        let scope = plan.scope(&problem.geometry);
        let treatment =
            plan.treatment(&problem.geometry, choices).times(self.previewer.weight_factor(self.adjustments));
        let trial = BoundTrial::new(plan.may_drop_bound(choices), 1, || vec![is_plainly_negative(&problem, &scope)]);
        let mut attempts = Attempts::new(trial, plan.method(), 0..1, Some(Arc::unwrap_or_clone(start)));
        while !attempts.is_done() {
            let Attempt { is_unbounded, method, start, .. } = attempts.next();
            if is_unbounded {
                Arc::make_mut(&mut problem).bounds = plan.bounds(Choices { unbounded: true, ..choices });
            }
            let watcher = &mut self.watcher(Some(&problem));
            let solution = reconstruct(cpu, &problem, (method, &treatment), start.map(Vec::as_slice), watcher)?;
            self.show(Stage::Sharpening, &problem, solution.image.clone())?;
            let flaw = attempts
                .is_worth_checking(solution.stop)
                .then(|| check(cpu, &problem, &solution.image, &scope))
                .transpose()?;
            attempts.accept(solution, vec![flaw.flatten()]);
        }
        let Outcome { solution, flaw, is_unbounded } = attempts.outcome(0);
        self.show(Stage::Settled, &problem, solution.image.clone())?;
        let place = Place { solves: Share { count: 1, of: 1 }, row: self.adjustments.row };
        let flaw = flaw.map(|flaw| finding_of(plan, &resources.log, flaw, place));
        Ok(flaw.into_iter().chain(is_unbounded.then_some(Finding::BoundDropped)).collect())
    }
}

impl Previewer<'_> {
    /// Shows ever sharper images of one slice. It works on the current thread pool.
    pub fn preview(&self, adjustments: Adjustments, screen: &dyn Screen) -> Result<Seen> {
        let (preview, job, tilt) = (
            Preview { previewer: self, screen, adjustments, started: Instant::now() },
            &self.job,
            self.tilt(adjustments),
        );
        let rays = (job.plan.geometry.views() * job.plan.raw_bins) as f64;
        let fits =
            tilt.is_none_or(|tilt| 16.0 * tilt.reach() as f64 * rays < TILT_SHARE * job.resources.budget.limit as f64);
        let kept = lock(&self.last)
            .read
            .clone()
            .filter(|read| Adjustments { sharpness: adjustments.sharpness, ..read.adjustments } == adjustments);
        let (is_turned, mut read) = (kept.is_some(), kept.map_or_else(|| self.read(adjustments, false), Ok)?);
        let image = preview.first(&read)?;
        if tilt.is_some() && fits && !is_turned {
            read = self.read(adjustments, true)?;
            preview.show_fbp(&read, &self.pose(&read, Choices::default()))?;
        }
        lock(&self.last).read = Some(Arc::clone(&read));
        let choices = preview.choices()?;
        preview.go_on()?;
        preview.log("chosen");
        let started = Instant::now();
        let findings = preview.settle(&read, image, choices)?;
        preview.log("settled");

        let settings = &job.plan.settings;
        let is_penalised = settings.is_penalised();
        let couples = match self.given.couple_slices {
            _ if !is_penalised || job.plan.slices.height < 2 * job.plan.recipe.rows_per_slice => false,
            Coupling::Auto => matches!(settings.regularizer, Regularizer::Auto | Regularizer::Learned),
            given => given == Coupling::On,
        };
        let short_cuts = [
            (job.is_cone(), "The cone's row is solved as a fan, which blurs slices far from the source's plane."),
            (couples && !job.is_cone(), "The slice is solved alone. With its neighbours it will be less noisy."),
            (job.is_cone() && job.plan.recipe.metal.is_some(), "Metal is not treated, so its streaks show."),
            (!fits, "The tilt only moves the centre, as turning the views needs more memory."),
            (settings.solver != Solver::Fbp, "It carries on from the last image, and keeps the scan's first choices."),
        ];
        let slices = if job.is_cone() {
            CONE_SLAB
        } else if couples {
            job.plan.slices.thickest()
        } else {
            1
        };
        Ok(Seen {
            short_cuts: short_cuts.into_iter().filter(|cut| cut.0).map(|cut| cut.1).collect(),
            warnings: findings.iter().map(|finding| finding.spelled(job.resources.log.observer.spelling())).collect(),
            exact_seconds: self
                .can_be_exact()
                .then(|| self.opening_seconds + started.elapsed().as_secs_f64() * (slices + 3) as f64),
        })
    }
}
