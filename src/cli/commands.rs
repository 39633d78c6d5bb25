//! What each command does.

use std::path::PathBuf;

use clap::ArgMatches;
use clap_complete::Shell;

use super::arguments::{command, options, required};
use super::console::{Console, print};
use crate::{Array, Detector, Gate, Job, Projector, Result, ResultInfo, Scan, Sharing};

pub(super) fn run(matches: &ArgMatches) -> Result<()> {
    let counts_down = matches.subcommand_name() == Some("reconstruct");
    let console = &Console::new(matches.get_flag("quiet"), matches.get_flag("verbose"), counts_down);
    match matches.subcommand() {
        Some(("reconstruct", matches)) => super::reconstruct::run(matches, console),
        Some(("plan", matches)) => plan(matches, console),
        Some(("view", matches)) => super::view::run(matches, console),
        Some(("info", matches)) => info(matches, console),
        Some(("sweep", matches)) => super::sweep::run(matches, console),
        Some(("compare", matches)) => super::compare::run(matches, console),
        Some(("demo", matches)) => super::demo::run(matches, console),
        Some(("phantom", matches)) => {
            let slices = matches.get_one("slices").copied();
            let phantom = crate::phantom(
                required(matches, "kind"),
                required(matches, "size"),
                slices,
                required(matches, "seed"),
            )?;
            Gate::new([""; 0], matches.get_flag("force"), console)
                .write_array(required::<PathBuf>(matches, "output"), &phantom)
        }
        Some(("project", matches)) => transform(matches, console, |image| project(matches, image, console)),
        Some(("backproject", matches)) => transform(matches, console, |data| {
            Projector::for_data(data.shape(), &options(matches)?, console)?.back(data)
        }),
        Some(("devices", matches)) => {
            devices(matches.get_flag("json"));
            Ok(())
        }
        Some(("selftest", matches)) => selftest(matches, console),
        Some(("completions", matches)) => {
            let mut script = Vec::new();
            clap_complete::generate(required::<Shell>(matches, "shell"), &mut command(), "tomogrid", &mut script);
            print(String::from_utf8_lossy(&script).trim_end());
            Ok(())
        }
        _ => unreachable!("the parser knows no other command"),
    }
}

fn tell(matches: &ArgMatches, found: impl serde::Serialize + ToString) {
    print(&if matches.get_flag("json") { serde_json::json!(found).to_string() } else { found.to_string() });
}

fn selftest(matches: &ArgMatches, console: &Console) -> Result<()> {
    let found = crate::selftest::selftest(&options(matches)?, required::<u32>(matches, "seconds").into(), console)?;
    tell(matches, &found);
    found.verdict()
}

fn info(matches: &ArgMatches, console: &Console) -> Result<()> {
    let (input, options) = (required::<PathBuf>(matches, "input"), options(matches)?);
    match ResultInfo::read(&input) {
        Some(result) => tell(matches, result),
        None => tell(matches, Job::new(Scan::from_path(input), &options, console)?.info()),
    }
    Ok(())
}

fn plan(matches: &ArgMatches, console: &Console) -> Result<()> {
    let output = required::<PathBuf>(matches, "output");
    let mut job = Job::new(Scan::from_path(required::<PathBuf>(matches, "input")), &options(matches)?, console)?;
    let gate = Gate::new(job.inputs(), matches.get_flag("force"), console);
    gate.check_writable(&output)?;
    let sharing = Sharing { slices_per_tile: matches.get_one("slices-per-tile").copied(), ..Sharing::default() };
    let plan = job.plan(sharing)?;
    if plan.needs_range() {
        return Err(crate::Error::input("all the tiles need one range for their integers; give --range A:B"));
    }
    plan.write(output, &gate)?;
    print(&plan.tiles.len().to_string());
    Ok(())
}

/// Reads the input, and writes what `apply` makes of it.
fn transform(matches: &ArgMatches, console: &Console, apply: impl FnOnce(&Array) -> Result<Array>) -> Result<()> {
    let (input, output) = (required::<PathBuf>(matches, "input"), required::<PathBuf>(matches, "output"));
    let gate = Gate::new(Scan::from_path(&input).files(&options(matches)?)?, matches.get_flag("force"), console);
    gate.check_names([&output])?;
    gate.write_array(output, &apply(&Array::read(input)?)?)
}

fn project(matches: &ArgMatches, image: &Array, console: &Console) -> Result<Array> {
    let mut detector = Detector::default();
    [detector.views, detector.bins, detector.rows] =
        ["views", "bins", "detector-rows"].map(|name| matches.get_one(name).copied());
    let projector = Projector::for_image(image.shape(), detector, &options(matches)?, console)?;
    match matches.get_one("photons") {
        Some(&photons) => projector.measure(image, photons, required(matches, "seed"), console),
        None => projector.forward(image),
    }
}

fn devices(json: bool) {
    let devices = crate::devices();
    if json {
        return print(&serde_json::json!(devices).to_string());
    }
    for (index, device) in devices.into_iter().enumerate() {
        let mark = if device.auto { "  <- --backend auto" } else { "" };
        let index = if device.backend == crate::Backend::Gpu { format!("  --device {index}") } else { String::new() };
        print(&format!("{}  {} [{}, {}]{index}{mark}", device.backend, device.name, device.kind, device.api));
    }
}
