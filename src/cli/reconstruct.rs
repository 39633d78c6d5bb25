//! The `reconstruct` command, for one scan or for many.

use std::collections::HashMap;
use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use clap::ArgMatches;

use super::arguments::{options, required};
use super::console::{Console, print, summary};
use super::signals::{HAS_IMAGE, catch_interrupts};
use crate::{Error, ErrorKind, Gate, Job, Observer, Options, Output, Report, Result, Scan, TilePlan};

const NAME: &str = "{name}";

pub(super) fn run(matches: &ArgMatches, console: &Console) -> Result<()> {
    let inputs: Vec<PathBuf> = matches.get_many("input").into_iter().flatten().cloned().collect();
    let mut pattern = Output::new(required::<PathBuf>(matches, "output"));
    (pattern.report, pattern.frames) = (matches.get_one("report").cloned(), matches.get_one("frames").cloned());
    (pattern.force, pattern.resume) = (matches.get_flag("force"), matches.get_flag("resume"));
    pattern.residual = matches.get_one("residual").cloned();
    pattern.strict = matches.get_flag("strict");
    catch_interrupts();
    let options = of_tile(matches, options(matches)?)?;
    if options.memory_limit.is_none() {
        super::allocator::keep_freed_arrays();
    }
    match &inputs[..] {
        [input] if !has_name(&pattern.path) => one(input, &options, &pattern, console).map(drop),
        _ => batch(&inputs, &options, &pattern, console),
    }
}

/// The options of the plan's tile, if one is asked for.
fn of_tile(matches: &ArgMatches, options: Options) -> Result<Options> {
    let Some(&tile) = matches.get_one::<usize>("tile") else { return Ok(options) };
    let changes_plan = |flag: &&crate::Flag| flag.group != "Machine" && matches.contains_id(flag.field);
    if let Some(flag) = Options::FLAGS.iter().find(changes_plan) {
        return Err(Error::input(format!(
            "--{} would change the plan; give it to `tomogrid plan` instead",
            flag.field.replace('_', "-")
        )));
    }
    TilePlan::read(required::<PathBuf>(matches, "settings"))?.options(tile, &options)
}

/// Returns the result's shape too.
fn one(input: &Path, options: &Options, output: &Output, console: &Console) -> Result<(String, Report)> {
    let job = Job::for_output(Scan::from_path(input), options, output, console)?;
    let shape = Vec::from_iter(job.shape().iter().map(usize::to_string)).join(" × ");
    let report = job.write(output)?;
    console.note(&format!("wrote {} ({shape}): {}", output.path.display(), summary(&report)));
    Ok((shape, report))
}

fn has_name(path: &Path) -> bool {
    path.to_string_lossy().contains(NAME)
}

/// What a scan is called, after this many of the folders that it lies in. A pattern goes by its folder.
pub(super) fn name_of(input: &Path, folders: usize) -> String {
    let whole = input.canonicalize().or_else(|_| std::path::absolute(input)).unwrap_or_else(|_| input.into());
    let mut names: Vec<&OsStr> = whole.iter().skip(1).collect();
    let own = input.file_name().or(names.pop()).unwrap_or_default();
    let own = if input.is_dir() { Some(own) } else { Path::new(own).file_stem().filter(|_| !Scan::is_pattern(input)) };
    names.extend(own);
    Vec::from_iter(names[names.len().saturating_sub(folders + 1)..].iter().map(|name| name.to_string_lossy())).join("-")
}

/// Scans of the same name are told apart by their folders, or failing that by their place.
fn distinct_names(inputs: &[PathBuf]) -> Vec<String> {
    let mut names =
        Vec::from_iter(inputs.iter().zip(1..).map(|(input, place)| format!("{}-{place}", name_of(input, 0))));
    for folders in (0..4).rev() {
        let (tried, mut counts) = (Vec::from_iter(inputs.iter().map(|input| name_of(input, folders))), HashMap::new());
        tried.iter().for_each(|name| *counts.entry(name.to_lowercase()).or_insert(0) += 1);
        for (name, own) in names.iter_mut().zip(tried).filter(|(_, own)| counts[&own.to_lowercase()] == 1) {
            *name = own;
        }
    }
    names
}

/// Where one scan's file goes. `usual` follows the name in a folder.
fn named(flag: &str, pattern: &Path, name: &str, usual: &str) -> Result<PathBuf> {
    if has_name(pattern) {
        let text = pattern.to_str().ok_or_else(|| Error::input(format!("{flag}: this is not UTF-8; rename it")))?;
        return Ok(text.replace(NAME, name).into());
    }
    if Output::new(pattern).is_folder() {
        return Ok(pattern.join(format!("{name}{usual}")));
    }
    Err(Error::input(format!(
        "{flag} {}: several scans need a folder that ends in /, or {NAME} in the path. If the inputs are the frames of one \
         scan, give their folder, or put their pattern in quotes",
        pattern.display()
    )))
}

fn batch(inputs: &[PathBuf], options: &Options, pattern: &Output, console: &Console) -> Result<()> {
    options.check_each()?;
    // Only `--force` could replace a file that another of the scans reads.
    let files_of = |input: &PathBuf| pattern.force.then(|| Scan::from_path(input).files(options).ok()).flatten();
    let keep: Vec<PathBuf> = inputs.iter().filter_map(files_of).flatten().chain(inputs.iter().cloned()).collect();
    let output_of = |name: &String| {
        let beside = |flag, path: &Option<PathBuf>, usual| {
            path.as_deref().map(|path| named(flag, path, name, usual)).transpose()
        };
        let mut output = pattern.clone();
        output.path = named("-o", &pattern.path, name, ".tif")?;
        (output.report, output.frames) =
            (beside("--report", &pattern.report, ".json")?, beside("--frames", &pattern.frames, "")?);
        output.residual = beside("--residual", &pattern.residual, ".residual.tif")?;
        Ok(output)
    };
    let outputs = distinct_names(inputs).iter().map(output_of).collect::<Result<Vec<Output>>>()?;
    let paths =
        || outputs.iter().flat_map(|output| [&output.path].into_iter().chain(&output.report).chain(&output.residual));
    Gate::new(&keep, false, console).check_names(paths())?;
    paths().filter_map(|path| path.parent()).try_for_each(super::folder::make_folder)?;

    let mut table = vec![["scan", "outcome", "result", "shape", "centre", "λ", "seconds"].map(String::from).to_vec()];
    let (mut errors, mut complaints) = (Vec::<Error>::new(), Vec::new());
    for (index, (input, output)) in inputs.iter().zip(&outputs).enumerate() {
        let (console, scan, result) = (console.fresh(), input.display().to_string(), output.path.display().to_string());
        if errors.last().is_some_and(|error| error.kind() == ErrorKind::Interrupted) {
            table.push(vec![scan, "not begun".into()]);
            continue;
        }
        if output.resume && output.is_made_from(Scan::from_path(input), options) {
            table.push(vec![scan, "kept".into(), result]);
            continue;
        }
        console.say(format_args!("scan {} of {}: {scan}", index + 1, inputs.len()));
        let mut output = output.clone();
        output.renew = true;
        output.keep.clone_from(&keep);
        let attempt = crate::viewer::guarded(|| one(input, options, &output, &console));
        HAS_IMAGE.store(false, std::sync::atomic::Ordering::Relaxed);
        table.push(match attempt {
            Ok((shape, Report { center, lambda, seconds, warnings, doubts, .. })) => {
                let outcome = if doubts.is_empty() { ["done", "warned"][warnings.len().min(1)] } else { "doubted" };
                vec![
                    scan,
                    outcome.into(),
                    result,
                    shape,
                    format!("{center:.2}"),
                    format!("{lambda:.2e}"),
                    format!("{seconds:.1}"),
                ]
            }
            Err(error) => {
                console.say(format_args!("error: {error}"));
                complaints.push(format!("{scan}: {}", error.to_string().trim_start_matches(&format!("{scan}: "))));
                let row = match error.kind() {
                    ErrorKind::Doubtful => vec![scan, "doubted".into(), result],
                    ErrorKind::Interrupted => vec![scan, "interrupted".into()],
                    _ => vec![scan, "failed".into()],
                };
                errors.push(error);
                row
            }
        });
    }
    print(&[aligned(&table), complaints].concat().join("\n"));
    let rank = |error: &&Error| (error.kind() != ErrorKind::Interrupted, error.kind() == ErrorKind::Doubtful);
    match errors.iter().min_by_key(rank) {
        Some(error) if error.kind() == ErrorKind::Interrupted => Err(error.clone()),
        Some(error) => {
            Err(error.summed_up(format!("{} of {} scans ended in an error; see the table", errors.len(), inputs.len())))
        }
        None => Ok(()),
    }
}

fn aligned(table: &[Vec<String>]) -> Vec<String> {
    let width = |column: usize| table.iter().filter_map(|row| row.get(column)).map(|cell| cell.chars().count()).max();
    let cell = |(column, cell): (usize, &String)| format!("{cell:0$}  ", width(column).unwrap_or(0));
    table.iter().map(|row| String::from_iter(row.iter().enumerate().map(cell)).trim_end().to_owned()).collect()
}
