//! One look: a rough image at once, FBP to compare it with, and then ever sharper ones.

use std::sync::{Arc, TryLockError};
use std::time::{Duration, Instant};

use serde::Serialize;

use super::{Browser, Read, Wish};
use crate::backend::cpu::Cpu;
use crate::backend::{Buffers, Transfers};
use crate::base::array::Array;
use crate::base::choices::{CoarseModel, Coupling, Regularizer, Solver};
use crate::base::error::Result;
use crate::base::history::Iteration;
use crate::base::messages::{Fault, Finding, Place, Share, Spelling};
use crate::base::observer::lock;
use crate::job::tasks::has_settled;
use crate::model::problem::Problem;
use crate::settings::resolved::Choices;
use crate::solver::auto::Auto;
use crate::solver::check::{check, is_plainly_negative};
use crate::solver::driver::Watcher;
use crate::solver::solve::{Method, solve};
use crate::solver::tuning::likely_penalty;

/// The widest grid for a rough image, and its iterations: from nothing, and from the image so far.
const ROUGH: [(usize, usize); 2] = [(512, 10), (1024, 5)];
/// An eye follows no more images than this.
const BETWEEN_IMAGES: Duration = Duration::from_millis(150);
/// How often a look that waits for the choices asks whether it is stale.
const PATIENCE: Duration = Duration::from_millis(10);
/// The rows that a lean needs may take this share of the memory limit.
const LEAN_SHARE: f64 = 0.25;
/// One slice of a cone costs about as much as this many fans.
const CONE_SLAB: usize = 100;

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Stage {
    Fbp,
    Rough,
    Sharpening,
    Settled,
}

pub(crate) trait Screen: Sync {
    fn show(&self, stage: Stage, image: Array);
    /// Once it is true, the look ends with an interruption.
    fn is_stale(&self) -> bool;
}

/// What there is to say of a finished look.
pub(crate) struct Seen {
    pub short_cuts: Vec<&'static str>,
    pub warnings: Vec<String>,
    /// About how long the slice would take without them. `None` if that needs the whole volume.
    pub exact_seconds: Option<f64>,
}

struct Look<'b, 'a> {
    browser: &'b Browser<'a>,
    screen: &'b dyn Screen,
    wish: Wish,
    started: Instant,
}

struct Showing<'l> {
    look: &'l Look<'l, 'l>,
    /// `None` while the iterates are not worth showing.
    problem: Option<&'l Arc<Problem>>,
    last: Instant,
}

impl Watcher for Showing<'_> {
    fn wants_image(&self, k: usize) -> bool {
        k > 0 && self.problem.is_some() && self.last.elapsed() > BETWEEN_IMAGES
    }

    fn iteration(&mut self, _: &Iteration, image: Option<&[f32]>) -> Result<bool> {
        self.look.go_on()?;
        if let Some((problem, image)) = self.problem.zip(image) {
            self.look.show(Stage::Sharpening, problem, image.into())?;
            self.last = Instant::now();
        }
        Ok(true)
    }
}

impl Look<'_, '_> {
    fn go_on(&self) -> Result<()> {
        if self.screen.is_stale() { Fault::Interrupted.raise() } else { Ok(()) }
    }

    fn log(&self, step: &str) {
        log::debug!("row {}: {step} after {:.3?}", self.wish.row, self.started.elapsed());
    }

    fn kept(&self, image: &[f32]) -> Result<Array> {
        let job = &self.browser.job;
        let slice = job.plan.crop.slice(image)?;
        Array::new(slice.shape(), job.trim.apply(slice.values()).into_owned())
    }

    fn show(&self, stage: Stage, problem: &Arc<Problem>, image: Vec<f32>) -> Result<Arc<Vec<f32>>> {
        let (kept, image) = (self.kept(&image)?, Arc::new(image));
        let mut last = lock(&self.browser.last);
        self.go_on()?;
        last.solved = Some((self.wish, Arc::clone(problem), Arc::clone(&image)));
        self.screen.show(stage, kept);
        Ok(image)
    }

    fn watcher<'l>(&'l self, problem: Option<&'l Arc<Problem>>) -> Showing<'l> {
        Showing { look: self, problem, last: Instant::now() }
    }

    /// The first look makes them, even if it goes stale. Later ones wait, but give up their thread once they are stale.
    fn choices(&self) -> Result<Choices> {
        let Browser { job, choices, choosing, .. } = self.browser;
        loop {
            match choosing.try_lock() {
                Err(TryLockError::WouldBlock) => self.go_on().map(|()| std::thread::sleep(PATIENCE))?,
                _held => return choices.get_or_init(|| job.make_choices(0)).clone(),
            }
        }
    }

    /// Until the choices are made, the penalty is a guess.
    fn problem(&self, read: &Read) -> Problem {
        let Browser { job, choices, given, .. } = self.browser;
        let made = choices.get().and_then(|made| made.as_ref().ok());
        let mut problem = self.browser.pose(read, made.copied().unwrap_or_default());
        if made.is_none() {
            let noise = read.sinogram.noise().into();
            problem.penalty = likely_penalty(&problem, noise, job.plan.settings.regularizer, [given.lambda, given.rho]);
        }
        problem.penalty.iter_mut().for_each(|penalty| penalty.lambda *= self.browser.weight_factor(self.wish) as f32);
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
            let method = Method { solver: Solver::Auto, limits, ..self.browser.job.plan.method() };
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
        let method = Method { solver: Solver::Fbp, ..self.browser.job.plan.method() };
        Ok(solve(&Cpu::threaded(), problem, method, None, &mut ())?.image)
    }

    fn show_fbp(&self, read: &Arc<Read>, problem: &Problem) -> Result<()> {
        self.go_on()?;
        if lock(&self.browser.last).fbp_of.as_ref().is_some_and(|shown| Arc::ptr_eq(shown, read)) {
            return Ok(());
        }
        let image = self.kept(&self.fbp(problem)?)?;
        let mut last = lock(&self.browser.last);
        self.go_on()?;
        last.fbp_of = Some(Arc::clone(read));
        self.screen.show(Stage::Fbp, image);
        Ok(())
    }

    /// The first image, from the last one if that was of the same row.
    fn first(&self, read: &Arc<Read>) -> Result<Arc<Vec<f32>>> {
        self.log("read");
        let (problem, earlier) = (Arc::new(self.problem(read)), lock(&self.browser.last).solved.clone());
        let start = earlier.filter(|earlier| earlier.0.row == self.wish.row).map(|earlier| earlier.2);
        self.go_on()?;
        self.log("posed");
        let image = match self.browser.job.plan.settings.solver {
            Solver::Fbp => self.fbp(&problem)?,
            _ => self.rough(&problem, start.as_deref().map(Vec::as_slice), ROUGH[usize::from(start.is_some())])?,
        };
        let image = self.show(Stage::Rough, &problem, image)?;
        self.log("shown");
        self.show_fbp(read, &problem).map(|()| image)
    }

    /// Drops an automatic lower bound as a job does. Returns what is wrong with the image.
    fn settle(&self, read: &Read, mut image: Arc<Vec<f32>>, choices: Choices) -> Result<Vec<Finding>> {
        let (job, mut problem, cpu) = (&self.browser.job, self.problem(read), &Cpu::threaded());
        let (scope, method) = (job.plan.scope(&problem.geometry), job.plan.method());
        let solves = Share { count: 1, of: 1 };
        let may_drop = job.plan.settings.may_drop_bound && !choices.unbounded && method.solver != Solver::Fbp;
        let mut is_loose = may_drop && is_plainly_negative(&problem, &scope);
        loop {
            if is_loose {
                problem.bounds = job.plan.bounds(Choices { unbounded: true, ..choices });
            }
            let posed = Arc::new(problem.clone());
            let solution = solve(cpu, &posed, method, Some(&image), &mut self.watcher(Some(&posed)))?;
            image = self.show(Stage::Sharpening, &posed, solution.image)?;
            let flaw = if has_settled(solution.stop, method) { check(cpu, &posed, &image, &scope)? } else { None };
            if may_drop && !is_loose && flaw.is_some_and(|flaw| flaw.refutes_bound()) {
                is_loose = true;
                continue;
            }
            self.show(Stage::Settled, &posed, Arc::unwrap_or_clone(image))?;
            let flaw = flaw.map(|flaw| job.finding_of(flaw, Place { solves, row: self.wish.row }));
            return Ok(flaw.into_iter().chain(is_loose.then_some(Finding::BoundDropped)).collect());
        }
    }
}

impl Browser<'_> {
    /// Works on the current thread pool.
    pub fn look(&self, wish: Wish, screen: &dyn Screen) -> Result<Seen> {
        let (look, job, lean) =
            (Look { browser: self, screen, wish, started: Instant::now() }, &self.job, self.lean(wish));
        let rays = (job.plan.geometry.views() * job.plan.raw_bins) as f64;
        let fits = lean.is_none_or(|lean| 16.0 * lean.reach() as f64 * rays < LEAN_SHARE * job.budget.limit as f64);
        let kept = lock(&self.last).read.clone().filter(|read| Wish { sharpness: wish.sharpness, ..read.wish } == wish);
        let (is_turned, mut read) = (kept.is_some(), kept.map_or_else(|| self.read(wish, false), Ok)?);
        let image = look.first(&read)?;
        if lean.is_some() && fits && !is_turned {
            read = self.read(wish, true)?;
            look.show_fbp(&read, &self.pose(&read, Choices::default()))?;
        }
        lock(&self.last).read = Some(Arc::clone(&read));
        let choices = look.choices()?;
        look.go_on()?;
        look.log("chosen");
        let started = Instant::now();
        let findings = look.settle(&read, image, choices)?;
        look.log("settled");

        let settings = &job.plan.settings;
        let is_penalised = settings.solver != Solver::Fbp && settings.regularizer != Regularizer::None;
        let couples = match self.given.couple_slices {
            _ if !is_penalised || job.plan.slices.height < 2 * job.plan.recipe.rows_per_slice => false,
            Coupling::Auto => matches!(settings.regularizer, Regularizer::Auto | Regularizer::Learned),
            given => given == Coupling::On,
        };
        let short_cuts = [
            (job.is_cone(), "The cone's row is solved as a fan, which blurs slices far from the source's plane."),
            (couples && !job.is_cone(), "The slice is solved alone. With its neighbours it will be less noisy."),
            (!fits, "The lean only moves the centre, as turning the views needs more memory."),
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
            warnings: findings.iter().map(|finding| finding.spelled(Spelling::Flags)).collect(),
            exact_seconds: self
                .can_be_exact()
                .then(|| self.opening_seconds + started.elapsed().as_secs_f64() * (slices + 3) as f64),
        })
    }
}
