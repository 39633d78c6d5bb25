//! What each command does.

use std::io::Write;
use std::path::PathBuf;

use clap::ArgMatches;

use super::arguments::options;
use super::console::{Console, catch_interrupts};
use crate::job::output::check_distinct;
use crate::{Array, Detector, Job, Observer, Output, Projector, Report, Result, Scan, Stop};

/// A flag that the parser requires, or gives a default.
pub(super) fn required<T: Clone + Send + Sync + 'static>(matches: &ArgMatches, name: &str) -> T {
    matches.get_one::<T>(name).expect("the parser supplies it").clone()
}

pub(super) fn print(text: &str) {
    // A reader that has left, such as `head`, is not an error.
    writeln!(std::io::stdout(), "{text}").unwrap_or_default();
}

pub(super) fn run(matches: &ArgMatches) -> Result<()> {
    let console = &Console::new(matches.get_flag("quiet"));
    match matches.subcommand() {
        Some(("reconstruct", matches)) => reconstruct(matches, console),
        Some(("info", matches)) => {
            let info =
                Job::new(Scan::from_path(required::<PathBuf>(matches, "input")), &options(matches)?, console)?.info();
            print(&if matches.get_flag("json") { serde_json::json!(info).to_string() } else { info.to_string() });
            Ok(())
        }
        Some(("sweep", matches)) => super::sweep::run(matches, console),
        Some(("demo", matches)) => super::demo::run(matches, console),
        Some(("phantom", matches)) => {
            let slices = matches.get_one("slices").copied();
            crate::phantom(required(matches, "kind"), required(matches, "size"), slices, required(matches, "seed"))?
                .write(required::<PathBuf>(matches, "output"))
        }
        Some(("project", matches)) => transform(matches, |image| project(matches, image, console)),
        Some(("backproject", matches)) => {
            transform(matches, |data| Projector::for_data(data.shape(), &options(matches)?, console)?.back(data))
        }
        Some(("devices", matches)) => {
            devices(matches.get_flag("json"));
            Ok(())
        }
        _ => unreachable!("the parser knows no other command"),
    }
}

fn reconstruct(matches: &ArgMatches, console: &Console) -> Result<()> {
    let mut output = Output::new(required::<PathBuf>(matches, "output"));
    (output.report, output.frames) = (matches.get_one("report").cloned(), matches.get_one("frames").cloned());
    (output.force, output.resume) = (matches.get_flag("force"), matches.get_flag("resume"));
    catch_interrupts();
    let job = Job::new(Scan::from_path(required::<PathBuf>(matches, "input")), &options(matches)?, console)?;
    let shape: Vec<String> = job.shape().iter().map(usize::to_string).collect();
    let report = job.write(&output)?;
    console.note(&format!("wrote {} ({}): {}", output.path.display(), shape.join(" × "), summary(&report)));
    Ok(())
}

pub(super) fn summary(report: &Report) -> String {
    let iterations = report.runs.iter().map(|run| run.history.len() - 1).max().unwrap_or(0);
    let outcome = match (iterations, report.runs.iter().all(|run| run.stop == Stop::Converged)) {
        (0, _) => String::new(),
        (_, true) => format!(", converged within {iterations} iterations"),
        (_, false) => format!(", stopped after {iterations} iterations"),
    };
    format!("{:.2} s on {}{outcome}", report.seconds, report.device)
}

/// Reads the input, and writes what `apply` makes of it.
fn transform(matches: &ArgMatches, apply: impl FnOnce(&Array) -> Result<Array>) -> Result<()> {
    let (input, output) = (required::<PathBuf>(matches, "input"), required::<PathBuf>(matches, "output"));
    let angles = matches.get_one::<String>("angles").map(PathBuf::from);
    check_distinct([&output], &[input.clone(), angles.unwrap_or_default()])?;
    apply(&Array::read(input)?)?.write(output)
}

fn project(matches: &ArgMatches, image: &Array, console: &Console) -> Result<Array> {
    let [views, bins, rows] = ["views", "bins", "detector-rows"].map(|name| matches.get_one(name).copied());
    let options = options(matches)?;
    let data =
        Projector::for_image(image.shape(), Detector { views, bins, rows }, &options, console)?.forward(image)?;
    match matches.get_one::<f64>("photons") {
        Some(&photons) => {
            noisy(&data, photons, required(matches, "seed"), options.pitch.or(options.voxel_size).is_some(), console)
        }
        None => Ok(data),
    }
}

/// Adds photon noise. A phantom without a unit of length is hundreds of attenuation lengths thick and would stop every
/// photon, so it is given the density of a well-planned scan.
pub(super) fn noisy(data: &Array, photons: f64, seed: u64, has_unit: bool, console: &Console) -> Result<Array> {
    const THICKEST: f32 = 2.0;
    let peak = data.values().iter().fold(0.0, |peak, &value| value.max(peak));
    if has_unit || peak <= 10.0 {
        if photons * f64::from(-peak).exp() < 1.0 {
            console.warning(&format!(
                "the thickest ray, at {peak:.1}, lets no photons through; raise --photons or lower --pitch"
            ));
        }
        return crate::with_photon_noise(data, photons, seed);
    }
    console.note(&format!(
        "no --pitch: the noise is that of an object whose thickest ray has the line integral {THICKEST}"
    ));
    let scaled = |data: &Array, factor: f32| {
        Array::new(data.shape(), data.values().iter().map(|value| value * factor).collect())
    };
    scaled(&crate::with_photon_noise(&scaled(data, THICKEST / peak)?, photons, seed)?, peak / THICKEST)
}

fn devices(json: bool) {
    let devices = crate::devices();
    if json {
        return print(&serde_json::json!(devices).to_string());
    }
    for device in devices {
        let mark = if device.auto { "  <- --backend auto" } else { "" };
        print(&format!("{}  {} [{}, {}]{mark}", device.backend, device.name, device.kind, device.api));
    }
}
