//! The `demo` command.

use std::path::PathBuf;

use clap::ArgMatches;

use super::arguments::{options, required};
use super::console::{Console, print, summary};
use super::folder::make_folder;
use super::signals::catch_interrupts;
use crate::{Angles, Array, Center, Detector, Gate, InputKind, Job, Output, Phantom, Projector, Result, Scan, Solver};

const PHOTONS: f64 = 1e6;
const PICTURES: [&str; 3] = ["phantom.png", "fbp.png", "result.png"];

fn psnr(image: &Array, truth: &Array) -> f64 {
    let squares = image.values().iter().zip(truth.values()).map(|(a, b)| f64::from(a - b).powi(2));
    -10.0 * (squares.sum::<f64>() / truth.values().len() as f64).log10()
}

pub(super) fn run(matches: &ArgMatches, console: &Console) -> Result<()> {
    let folder: PathBuf = required(matches, "out");
    let mut options = options(matches)?;
    (options.angles, options.center) = (Some(Angles::Range(0.0, 180.0)), Center::Middle);
    options.input_kind = InputKind::Attenuation;
    options.check_each()?;
    let size = options.size.unwrap_or(512);
    let truth = crate::phantom(Phantom::Bone, size, None, 0)?;

    // The presets are the paper's experiment, which has fewer views and no noise.
    let paper = matches.contains_id("preset");
    let views = ((size as f64 * if paper { 0.1 } else { 0.125 }).round() as usize).max(2);
    let detector = Detector { views: Some(views), ..Detector::default() };
    let projector = Projector::for_image(truth.shape(), detector, &options, console)?;
    let data = if paper { projector.forward(&truth) } else { projector.measure(&truth, PHOTONS, 0, &()) }?;

    make_folder(&folder)?;
    let mut output = Output::new(folder.join("result.tif"));
    output.frames = Some(folder.clone());
    output.report = matches.get_one("report").cloned();
    output.force = matches.get_flag("force");
    let gate = Gate::new(&options.init, output.force, console);
    gate.check_names(PICTURES.iter().map(|name| folder.join(name)).chain(output.report.clone()))?;
    catch_interrupts();
    let report = Job::new(Scan::from_array(data.clone()), &options, console)?.write(&output)?;
    let result = Array::read(&output.path)?;
    options.solver = Solver::Fbp;
    let fbp = crate::reconstruct(Scan::from_array(data), &options)?.image;
    for (name, image) in PICTURES.into_iter().zip([&truth, &fbp, &result]) {
        gate.write_png(folder.join(name), &image.to_png_within((0.0, 1.0))?)?;
    }
    print(&format!("bone, {size} × {size} from {views} views: {}", summary(&report)));
    print(&format!(
        "PSNR {:.1} dB, against {:.1} dB for filtered back projection",
        psnr(&result, &truth),
        psnr(&fbp, &truth)
    ));
    print(&format!("see result.png, fbp.png and the frames in {}", folder.display()));
    Ok(())
}
