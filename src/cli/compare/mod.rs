//! The `compare` command: several solvers and backends on one problem.

mod outcome;
mod plots;
mod tables;

use std::path::{Path, PathBuf};
use std::sync::Mutex;

use clap::ArgMatches;
use outcome::{Comparison, Entry};

use super::arguments::{options, required};
use super::console::{Console, print};
use super::folder::make_folder;
use super::picture::{Tile, sheet};
use super::signals::catch_interrupts;
use crate::viewer::lock;
use crate::{
    Array, Backend, Coupling, Error, Gate, Job, LowerBound, Observer, Options, Progress, Regularizer, Result, Scan,
    Solver,
};

const DEFAULT_ITERATIONS: usize = 200;
const MOST_SHOWN: usize = 12;
const FILES: [&str; 5] = ["compare.json", "table.md", "objective.png", "gap.png", "iterates.png"];

/// Keeps the middle slice of the iterates that the strip shows.
struct Recorder<'a> {
    console: &'a Console,
    shown: &'a [usize],
    iterates: Mutex<Vec<Array>>,
}

impl Observer for Recorder<'_> {
    fn wants_image(&self, k: usize) -> bool {
        self.shown.contains(&k)
    }

    fn iteration(&self, progress: &Progress<'_>) {
        lock(&self.iterates).extend(progress.image.map(Array::to_middle_slice));
    }

    fn should_stop(&self) -> bool {
        self.console.should_stop()
    }
}

/// Applies a solver's description, such as `multilevel:levels=2`.
fn with_solver(description: &str, mut options: Options) -> Result<Options> {
    let refuse = |cause: &dyn std::fmt::Display| Error::input(format!("--solvers {description}: {cause}"));
    let mut words = description.split(':');
    options.solver = words.next().unwrap_or_default().parse().map_err(|error| refuse(&error))?;
    for word in words {
        let is_solver_flag = |name: &str| {
            let mut flags = Options::FLAGS
                .iter()
                .filter(|flag| flag.group == "Solver" && !["solver", "init"].contains(&flag.field));
            flags.any(|flag| flag.field == name.replace('-', "_"))
        };
        match word.split_once('=') {
            Some((name, text)) if is_solver_flag(name) => options.set(name, text)?,
            _ => {
                return Err(refuse(
                    &"all runs share one problem and one start, so give only solver flags, as in levels=2",
                ));
            }
        }
    }
    options.check_each().map(|()| options)
}

fn on_backend(backend: Backend, options: &Options) -> Options {
    let mut options = options.clone();
    options.backend = backend;
    options.device.take_if(|_| backend == Backend::Cpu);
    options
}

/// A list's items, each once.
fn distinct<T: Clone + PartialEq + Send + Sync + 'static>(matches: &ArgMatches, name: &str) -> Vec<T> {
    let all: Vec<T> = matches.get_many(name).into_iter().flatten().cloned().collect();
    all.iter().enumerate().filter(|(index, item)| !all[..*index].contains(item)).map(|(_, item)| item.clone()).collect()
}

fn backends(matches: &ArgMatches) -> Vec<Backend> {
    let given = distinct(matches, "backends");
    let has_gpu = || crate::devices().iter().any(|device| device.auto && device.backend == Backend::Gpu);
    match given.is_empty() {
        true if matches.contains_id("device") || has_gpu() => vec![Backend::Cpu, Backend::Gpu],
        true => vec![Backend::Cpu],
        false => given,
    }
}

/// The options of the one problem that every run solves, with nothing left automatic.
fn pose(input: &Path, mut options: Options, console: &Console) -> Result<Options> {
    let mut job = Job::new(Scan::from_path(input), &options, console)?;
    if let &[slices, _, _] = job.shape()
        && slices > 1
        && !job.is_cone()
    {
        if options.init.is_some() {
            return Err(Error::input(
                "compare solves one slice of a stack; pick it with --rows, and give --init that slice",
            ));
        }
        let row = options.rows.map_or(0, |rows| rows.start) + slices / 2 * options.bin;
        console.note(&format!("comparing on detector row {row} (--rows)"));
        options.rows = Some(row..row + options.bin);
    }
    let mut chosen = job.choose()?;
    chosen.rows = options.rows;
    // Every run must have the same bound.
    chosen.min = chosen.min.value().map_or(LowerBound::None, LowerBound::Value);
    Ok(chosen)
}

pub(super) fn run(matches: &ArgMatches, console: &Console) -> Result<()> {
    let (input, folder) = (required::<PathBuf>(matches, "input"), required::<PathBuf>(matches, "out"));
    let (solvers, backends) = (distinct::<String>(matches, "solvers"), backends(matches));
    let mut shown = distinct::<usize>(matches, "at");
    shown.sort_unstable();
    if shown.len() > MOST_SHOWN {
        return Err(Error::input(format!("--at lists {} iterations; give at most {MOST_SHOWN}", shown.len())));
    }
    let mut given = options(matches)?;
    given.solver = Solver::Auto;
    // Optimisers are compared on a convex problem unless another is asked for, and one slice is solved alone.
    if given.regularizer == Regularizer::Auto {
        given.regularizer = Regularizer::Isotropic;
    }
    if given.couple_slices == Coupling::Auto && given.regularizer == Regularizer::Learned {
        given.couple_slices = Coupling::Off;
    }
    if !matches.contains_id("iterations") {
        given.iterations = DEFAULT_ITERATIONS;
    }
    let each = solvers.iter().map(|solver| Ok(with_solver(solver, given.clone())?.iterations));
    let longest = each.collect::<Result<Vec<_>>>()?.into_iter().max().unwrap_or(0);
    shown.iter_mut().for_each(|k| *k = longest.min(*k));
    shown.dedup();
    let paths = FILES.map(|name| folder.join(name));
    let gate = &Gate::new(Scan::from_path(&input).files(&given)?, matches.get_flag("force"), console);
    gate.check_names(&paths)?;
    if paths.iter().any(|path| path.exists()) && !matches.get_flag("force") {
        return Err(Error::input(format!("{} already holds a comparison; replace it with --force", folder.display())));
    }

    catch_interrupts();
    let problem = pose(&input, given, console)?;
    let solve = |options: &Options| {
        let recorder = Recorder { console, shown: &shown, iterates: Mutex::default() };
        let result = Job::new(Scan::from_path(&input), options, &recorder)?.run()?;
        Ok((result, std::mem::take(&mut *lock(&recorder.iterates))))
    };
    // A run without steps gives f₀, and finds a missing adapter before any time is spent.
    let mut comparison = Comparison { initial_objective: 0.0, entries: Vec::new() };
    for &backend in backends.iter().rev() {
        let mut options = on_backend(backend, &problem);
        options.solver = Solver::Gd;
        options.iterations = 0;
        let (start, _) = solve(&options)?;
        comparison.initial_objective = start.report.runs[0].history[0].objective;
    }
    make_folder(&folder)?;
    gate.check_writable(&paths[0])?;

    let mut pairs = solvers.iter().flat_map(|solver| backends.iter().map(move |&backend| (solver, backend)));
    let outcome = pairs.try_for_each(|(solver, backend)| {
        let (result, iterates) = solve(&with_solver(solver, on_backend(backend, &problem))?)?;
        let label = if backends.len() > 1 { format!("{solver}, {backend}") } else { solver.clone() };
        console.note(&format!("{label}: {}", super::console::summary(&result.report)));
        comparison.entries.push(Entry { label, solver: solver.clone(), result, iterates });
        Ok(())
    });
    // The finished runs are kept even if a later one failed.
    if !comparison.entries.is_empty() {
        write(gate, &comparison, &shown, &paths)?;
        console.note(&format!("wrote {} to {}", FILES.join(", "), folder.display()));
    }
    outcome
}

fn write(
    gate: &Gate,
    comparison: &Comparison,
    shown: &[usize],
    [json, table, objective, gap, strip]: &[PathBuf; 5],
) -> Result<()> {
    let text = tables::markdown(comparison, shown);
    print(text.trim_end());
    gate.write(json, comparison.to_json().as_bytes())?;
    gate.write(table, text.as_bytes())?;
    plots::draw(gate, objective, comparison, "f / f₀", 0.0)?;
    plots::draw(gate, gap, comparison, "(f − least f) / (f₀ − least f)", comparison.least_objective())?;

    let row = |entry: &Entry| -> Vec<Tile> {
        let tile = |(column, &k): (usize, &usize)| match entry.iterates.get(column) {
            Some(image) => Tile { label: format!("k = {k}: {}", entry.label), image: image.clone() },
            None => Tile {
                label: format!("k = {} (last): {}", entry.last().k, entry.label),
                image: entry.result.image.to_middle_slice(),
            },
        };
        shown.iter().enumerate().map(tile).collect()
    };
    let tiles: Vec<Tile> = comparison.entries.iter().flat_map(row).collect();
    sheet(gate, strip, &tiles, shown.len(), comparison.best().result.image.grey_window())
}
