//! The `sweep` command: one slice for each of several centres or weights, in one labelled picture.

use std::path::PathBuf;

use clap::ArgMatches;

use super::arguments::{options, required};
use super::console::{Console, print};
use super::picture::{Tile, sheet};
use super::signals::catch_interrupts;
use crate::{Error, Gate, Job, Observer, Result, Scan, Solver};

pub(super) fn run(matches: &ArgMatches, console: &Console) -> Result<()> {
    let (input, output) = (required::<PathBuf>(matches, "input"), required::<PathBuf>(matches, "output"));
    let (of_centers, count) = (required::<String>(matches, "what") == "center", required::<usize>(matches, "count"));
    let step = matches.get_one::<f64>("step").copied().unwrap_or(1.0);
    let widest = if of_centers { 1e5 } else { 60.0 };
    if !((1..=64).contains(&count) && step > 0.0 && step * count as f64 <= widest) {
        return Err(Error::input(format!(
            "--count {count} --step {step}: give 1 to 64 pictures, and a smaller step above 0"
        )));
    }
    if output.extension().is_none_or(|extension| !extension.eq_ignore_ascii_case("png")) {
        return Err(Error::input(format!("{}: a sweep is a picture; end its name in .png", output.display())));
    }
    catch_interrupts();
    let mut job = Job::new(Scan::from_path(input), &options(matches)?, console)?;
    let gate = Gate::new(job.inputs(), matches.get_flag("force"), console);
    gate.check_writable(&output)?;
    let chosen = job.choose()?;
    if !of_centers && chosen.lambda.is_none() && chosen.solver != Solver::Steps {
        return Err(Error::input("there is no λ to sweep; leave out --solver fbp and --regularizer none"));
    }
    let mut tiles = Vec::new();
    for index in 0..count {
        console.slices(index, count);
        let offset = step * (index as f64 - (count / 2) as f64);
        let lambda = chosen.lambda.unwrap_or(0.0) * 0.5f64.powf(offset);
        let (image, label) = if of_centers {
            (job.variant(offset, 1.0)?, format!("--center {:.2}", job.center() + offset))
        } else if matches.contains_id("lambda") {
            (job.variant(0.0, 0.5f64.powf(offset))?, format!("--lambda {lambda:.2e}"))
        } else {
            let weight = chosen.lambda.map_or(String::new(), |_| format!(" (λ = {lambda:.2e})"));
            (job.variant(0.0, 0.5f64.powf(offset))?, format!("--sharpness {}{weight}", chosen.sharpness + offset))
        };
        tiles.push(Tile { label, image });
    }
    console.slices(count, count);
    sheet(
        &gate,
        &output,
        &tiles,
        count.isqrt().max(count.div_ceil(count.isqrt())),
        tiles[count / 2].image.grey_window(),
    )?;
    print(&format!("wrote {}", output.display()));
    Ok(())
}
