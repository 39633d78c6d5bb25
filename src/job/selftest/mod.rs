//! Checks every kernel of a device against the CPU, and times whole jobs on it.

mod kernels;
mod timing;

use std::fmt;
use std::time::Instant;

use kernels::{Exercise, GROUPS};
use serde::Serialize;
use timing::{Generated, WIDTHS};

use crate::backend::cpu::Cpu;
use crate::base::choices::{Backend, BeamShape, Solver};
use crate::base::error::{Error, Result};
use crate::base::messages::{Fault, GpuTrouble};
use crate::base::observer::{Log, Observer};
use crate::engine::{Device, Engine, devices};
use crate::geometry::Shape;
use crate::settings::options::Options;

/// Grids with their views. The first two are always checked, and each of the others if there is time.
const SIZES: [(Shape, usize); 5] =
    [([1, 37, 29], 11), ([7, 33, 41], 23), ([19, 131, 127], 67), ([33, 521, 509], 131), ([9, 2053, 2039], 67)];
/// Rounding in single precision stays well below this relative error.
const TOLERANCE: f64 = 1e-3;
/// The share of the time that goes to the kernels' checks.
const FOR_CHECKS: f64 = 0.3;
/// The next size should take twice the last one's factor longer, within these limits. Fixed costs slow the growth at first.
const GROWTH: [f64; 2] = [3.0, 14.0];
/// A part of a job's time is printed from this share on.
const NOTABLE: f64 = 0.01;

/// How far a group of kernels is from the CPU's.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Check {
    /// What the kernels do.
    pub name: &'static str,
    /// The largest relative error at any size.
    pub error: f64,
    /// Why they could not run, if so.
    pub failure: Option<String>,
}

/// What a kernel, or the transfers, took of a job's time.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Share {
    /// The shader, or the direction of the transfers.
    pub name: String,
    /// Of the tiles' time, in a run that waits for each dispatch.
    pub share: f64,
}

/// One whole job on a generated scan, from memory to memory.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Timing {
    /// Parallel or cone.
    pub beam: BeamShape,
    /// The scan's views, rows and bins.
    pub shape: [usize; 3],
    /// FBP or the default.
    pub solver: Solver,
    /// The GPU, or all cores.
    pub backend: Backend,
    /// With the calibration and every choice.
    pub seconds: f64,
    /// The part of that before the first tile, which hardly grows with the number of rows.
    pub seconds_to_start: f64,
    /// The scan that the time is scaled to.
    pub full_size_shape: [usize; 3],
    /// The tiles' time, scaled by their work. It is too high if the timed scan is small.
    pub full_size_hours: f64,
    /// For the default on a GPU, the largest first. The rest of the time is the host's.
    pub shares: Vec<Share>,
}

/// What [`selftest`] found.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct SelfTest {
    /// The version of this layout.
    pub format: u32,
    /// tomogrid's version, the operating system and the processor's family.
    pub program: String,
    /// The device that was checked.
    pub device: Device,
    /// The CPU beside it, with its threads.
    pub host: String,
    /// The grids on which the kernels were checked.
    pub grids: Vec<[usize; 3]>,
    /// One for each group of kernels.
    pub checks: Vec<Check>,
    /// Empty if a kernel is wrong.
    pub timings: Vec<Timing>,
}

impl Check {
    pub(crate) fn is_right(&self) -> bool {
        self.failure.is_none() && self.error <= TOLERANCE
    }
}

impl SelfTest {
    /// Whether every kernel is right.
    pub fn passed(&self) -> bool {
        self.checks.iter().all(Check::is_right)
    }

    /// An error unless it has [passed](Self::passed).
    pub fn verdict(&self) -> Result<()> {
        if self.passed() { Ok(()) } else { Err(Error::gpu(GpuTrouble::WrongAnswer { name: self.device.name.clone() })) }
    }
}

/// Lets a job be stopped, and keeps its notes to itself.
struct Quiet<'a>(&'a dyn Observer);

impl Observer for Quiet<'_> {
    fn should_stop(&self) -> bool {
        self.0.should_stop()
    }
}

/// Does the first `least` of some ever larger pieces of work, and then each that should end within the `seconds`.
fn while_there_is_time<T: Copy>(
    sizes: &[T],
    (least, seconds): (usize, f64),
    mut work: impl FnMut(T) -> Result<()>,
) -> Result<()> {
    let (started, [mut last, mut next]) = (Instant::now(), [f64::MAX, 0.0]);
    for (index, &size) in sizes.iter().enumerate() {
        let spent = started.elapsed().as_secs_f64();
        if index >= least && spent + next > seconds {
            break;
        }
        work(size)?;
        let taken = started.elapsed().as_secs_f64() - spent;
        [last, next] = [taken, taken * (2.0 * taken / last).clamp(GROWTH[0], GROWTH[1])];
    }
    Ok(())
}

pub(crate) fn check(engine: &Engine, seconds: f64, log: &Log) -> Result<(Vec<Shape>, Vec<Check>)> {
    let mut checks = GROUPS.map(|(name, _)| Check { name, error: 0.0, failure: None });
    let reference = if engine.has_gpu() { Cpu::threaded() } else { Cpu::plainest() };
    let mut grids = Vec::new();
    while_there_is_time(&SIZES, (2, seconds), |(grid, views)| {
        grids.push(grid);
        for ((_, group), check) in GROUPS.into_iter().zip(&mut checks) {
            if log.observer.should_stop() {
                return Fault::Interrupted.raise();
            }
            let exercise = Exercise { group, grid, views };
            match engine.run(exercise, log) {
                Ok(made) => check.error = check.error.max(engine.pool.install(|| exercise.error(&made, reference))?),
                Err(error) => {
                    check.failure = Some(error.gpu_trouble().map_or_else(|| error.to_string(), GpuTrouble::to_string))
                }
            }
        }
        Ok(())
    })?;
    Ok((grids, checks.into()))
}

/// Checks the device that the options name, or else the best adapter, in about this many seconds. The CPU is checked against
/// its own plainest instructions.
pub fn selftest(options: &Options, seconds: f64, observer: &dyn Observer) -> Result<SelfTest> {
    let (started, all) = (Instant::now(), devices());
    let on_gpu = options.insists_on_gpu() || (options.backend == Backend::Auto && all.len() > 1);
    let cpu = Options { backend: Backend::Cpu, device: None, ..options.clone() };
    let gpu = on_gpu.then(|| Options { backend: Backend::Gpu, ..options.clone() });
    let log = &Log::new(observer);
    let engine =
        Engine::open(gpu.as_ref().unwrap_or(&cpu), crate::plan::Budget::new(options.memory_limit).spare(), log)?;
    let (grids, checks) = check(&engine, FOR_CHECKS * seconds, log)?;
    let mut found = SelfTest {
        format: 1,
        program: format!(
            "tomogrid {} on {} {}",
            env!("CARGO_PKG_VERSION"),
            std::env::consts::OS,
            std::env::consts::ARCH
        ),
        device: engine.gpu.device().unwrap_or_else(|| all[all.len() - 1].clone()),
        host: format!("{}, {} threads", Cpu::serial().name(), engine.threads()),
        grids,
        checks,
        timings: Vec::new(),
    };
    drop(engine);
    let is_right = found.passed();
    for is_cone in [false, true].into_iter().filter(|_| is_right) {
        let share = (seconds - started.elapsed().as_secs_f64()) / if is_cone { 1.0 } else { 2.0 };
        let mut largest = Vec::new();
        while_there_is_time(WIDTHS[usize::from(is_cone)], (1, share), |bins| {
            Generated::new(is_cone, bins)?.time(&cpu, gpu.as_ref(), &Quiet(observer)).map(|timings| largest = timings)
        })?;
        found.timings.append(&mut largest);
    }
    Ok(found)
}

impl fmt::Display for SelfTest {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let spelled = |shape: &Shape| shape.map(|length| length.to_string()).join(" × ");
        let Device { name, kind, api, driver, .. } = &self.device;
        writeln!(out, "{}\ndevice  {name} [{kind}, {api}]", self.program)?;
        driver.iter().try_for_each(|driver| writeln!(out, "driver  {driver}"))?;
        writeln!(out, "host    {}", self.host)?;
        writeln!(out, "\nrelative errors on grids of {}", Vec::from_iter(self.grids.iter().map(spelled)).join(", "))?;
        for check in &self.checks {
            let verdict = check.failure.clone().unwrap_or_else(|| format!("{:.0e}", check.error));
            writeln!(out, "  {:28}{verdict}{}", check.name, if check.is_right() { "" } else { "  WRONG" })?;
        }
        for timings in self.timings.chunk_by(|a, b| a.beam == b.beam) {
            let Timing { beam, shape, full_size_shape, .. } = &timings[0];
            writeln!(
                out,
                "\n{beam} beam, {} (views × rows × bins), and scaled to {}",
                spelled(shape),
                spelled(full_size_shape)
            )?;
            for Timing { solver, backend, seconds, seconds_to_start, full_size_hours, .. } in timings {
                let method = if *solver == Solver::Fbp { "FBP" } else { "default" };
                writeln!(
                    out,
                    "  {method:8} {:4} {seconds:7.2} s, {seconds_to_start:5.2} s of it to start {full_size_hours:9.3} h",
                    backend.to_string()
                )?;
            }
            let shares = Vec::from_iter(timings.iter().flat_map(|timing| &timing.shares));
            if !shares.is_empty() {
                let host = 1.0 - shares.iter().map(|part| part.share).sum::<f64>();
                let notable = shares.iter().filter(|part| part.share >= NOTABLE);
                let parts =
                    String::from_iter(notable.map(|part| format!(", {} {:.0} %", part.name, 100.0 * part.share)));
                writeln!(out, "  the default's time on the GPU: host {:.0} %{parts}", 100.0 * host)?;
            }
        }
        write!(out, "\n{}", if self.passed() { "every kernel is right" } else { "SOME KERNELS ARE WRONG" })
    }
}
