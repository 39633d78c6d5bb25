//! Regenerates the table and the figures of Vanmaele, Elshiaty and Petra, arXiv 2505.11104.
//!
//! ```text
//! cargo run --release --example paper -- DIR [--size N]
//! ```

use std::error::Error;
use std::ffi::OsString;
use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{Arg, Command, value_parser};
use tomogrid::{Array, Detector, Options, Phantom, Preset, Projector, Scan};

type Outcome<T = ()> = Result<T, Box<dyn Error>>;

/// Table 1 of the paper, for the geometric model. All six grids have the 102 views of the finest.
const PUBLISHED: [(usize, f64); 6] =
    [(32, 4548.0), (64, 9414.4), (128, 19176.0), (256, 38284.0), (512, 76431.0), (1024, 152970.0)];
const PUBLISHED_VIEWS: usize = 102;
/// 8λ/ρ, the most curvature that the penalty has.
const PENALTY_CURVATURE: f64 = 8.0 * 0.1 / 0.01;
/// The paper's ω², by which its bound for the algebraic model is larger.
const ALGEBRAIC_FACTOR: f64 = 16.0;

fn projector(size: usize, views: usize) -> Outcome<Projector> {
    let mut detector = Detector::default();
    detector.views = Some(views);
    Ok(Projector::for_image(&[size, size], detector, &Options::preset(Preset::PaperHuber), &())?)
}

fn ones(shape: &[usize]) -> Outcome<Array> {
    Ok(Array::new(shape, vec![1.0; shape.iter().product()])?)
}

/// ‖A‖₁‖A‖∞. No entry of A is negative, so these are its largest column sum and row sum.
fn norm_product(projector: &Projector) -> Outcome<f64> {
    let largest = |array: Array| f64::from(array.into_values().into_iter().fold(0.0, f32::max));
    Ok(largest(projector.back(&ones(projector.data_shape())?)?)
        * largest(projector.forward(&ones(projector.image_shape())?)?))
}

/// ‖A‖₂², by power iteration. The second eigenvalue is less than half the first, so few steps do.
fn spectral_norm_squared(projector: &Projector) -> Outcome<f64> {
    let (mut image, mut growth) = (ones(projector.image_shape())?, 0.0);
    for _ in 0..15 {
        let next = projector.back(&projector.forward(&image)?)?;
        growth = next.values().iter().map(|&value| f64::from(value).powi(2)).sum::<f64>().sqrt();
        image = Array::new(next.shape(), next.values().iter().map(|value| value / growth as f32).collect())?;
    }
    Ok(growth)
}

fn table_1(largest: usize) -> Outcome<String> {
    let mut text = String::from(
        "| Grid | Paper | ‖A‖₁‖A‖∞ + 8λ/ρ | Ratio | Algebraic, × 16 | ‖A‖₂² + 8λ/ρ |\n|---|---|---|---|---|---|\n",
    );
    for (size, published) in PUBLISHED.into_iter().filter(|&(size, _)| size <= largest) {
        let projector = projector(size, PUBLISHED_VIEWS)?;
        let ours = norm_product(&projector)? + PENALTY_CURVATURE;
        let spectral = spectral_norm_squared(&projector)? + PENALTY_CURVATURE;
        let (ratio, algebraic) = (ours / published, ALGEBRAIC_FACTOR * ours);
        writeln!(text, "| {size} | {published:.0} | {ours:.0} | {ratio:.3} | {algebraic:.0} | {spectral:.0} |")?;
    }
    Ok(text)
}

/// The paper's problems are not strongly convex, so its rate is measured on least squares with far more rays than
/// pixels. The data are consistent, so the least objective is 0.
fn linear_rate() -> Outcome<String> {
    const WINDOW: usize = 10;
    let data = projector(16, 128)?.forward(&tomogrid::phantom(Phantom::Bone, 16, None, 0)?)?;
    let mut options = Options::preset(Preset::PaperHuber);
    options.set("regularizer", "none")?;
    options.iterations = 8 * WINDOW;
    let history = tomogrid::reconstruct(Scan::from_array(data), &options)?.report.runs.remove(0).history;
    let mut text = String::from("| Iterations | f/f₀ at the end | Factor per iteration |\n|---|---|---|\n");
    for (from, to) in history.iter().zip(history.iter().skip(WINDOW)).step_by(WINDOW) {
        let (relative, factor) = (to.objective / history[0].objective, to.objective / from.objective);
        writeln!(text, "| {} to {} | {relative:.1e} | {:.2} |", from.k, to.k, factor.powf(1.0 / WINDOW as f64))?;
    }
    Ok(text)
}

/// Runs `tomogrid compare` on the folder's scan.
fn compare(folder: &Path, figure: &str, flags: &str) -> Outcome {
    println!("\n{figure}: tomogrid compare scan.npy --out {figure} {flags}\n");
    let paths = [folder.join("scan.npy").into(), "--out".into(), folder.join(figure).into()];
    let words = |text: &str| text.split(' ').map(OsString::from).collect::<Vec<_>>();
    match tomogrid::run_command_line([words("tomogrid compare --force"), paths.into(), words(flags)].concat()) {
        0 => Ok(()),
        _ => Err(format!("{figure} was not finished").into()),
    }
}

fn reproduce(folder: &Path, size: usize) -> Outcome {
    std::fs::create_dir_all(folder).map_err(|error| format!("cannot make {}: {error}", folder.display()))?;
    for (name, table) in [("table-1.md", table_1(size)?), ("linear-rate.md", linear_rate()?)] {
        println!("{name}:\n\n{table}");
        std::fs::write(folder.join(name), table)?;
    }
    let bone = tomogrid::phantom(Phantom::Bone, size, None, 0)?;
    bone.write(folder.join("phantom.png"))?;
    projector(size, (size as f64 / 10.0).round() as usize)?.forward(&bone)?.write(folder.join("scan.npy"))?;

    compare(folder, "figure-1", "--preset paper-huber --iterations 50 --solvers gd,lbfgs,multilevel")?;
    // Six levels, or as many as keep the coarsest grid four pixels wide.
    let depths = 2..=(size.ilog2() - 1).min(6);
    let variants = |solver: &str| depths.clone().map(|levels| format!("{solver}:levels={levels},")).collect::<String>();
    let solvers = format!("gd,lbfgs,{}{}auto", variants("algebraic"), variants("multilevel"));
    for problem in ["huber", "kl"] {
        let flags = format!("--preset paper-{problem} --at 1,5,10,50,200 --solvers {solvers}");
        compare(folder, &format!("figure-2-{problem}"), &flags)?;
    }
    Ok(())
}

fn main() -> ExitCode {
    let size = Arg::new("size").long("size").value_name("N").default_value("1024").help("The width of the phantom");
    let matches = Command::new("paper")
        .about("Regenerate the paper's table and figures")
        .arg(Arg::new("DIR").required(true).value_parser(value_parser!(PathBuf)).help("Where they go"))
        .arg(size.value_parser(value_parser!(u16).range(32..=8192)))
        .get_matches();
    let folder: &PathBuf = matches.get_one("DIR").expect("it is required");
    let size: u16 = *matches.get_one("size").expect("it has a default");
    reproduce(folder, size.into()).map_or_else(
        |error| {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn table_1_is_within_five_percent_and_bounds_the_spectral_norm() {
        for (size, published) in PUBLISHED {
            let projector = projector(size, PUBLISHED_VIEWS).unwrap();
            let (product, spectral) = (norm_product(&projector).unwrap(), spectral_norm_squared(&projector).unwrap());
            assert!(((product + PENALTY_CURVATURE) / published - 1.0).abs() < 0.05, "{size}: {product}");
            // The constant image gives a lower bound: a view of it has a mean square chord near size².
            assert!(spectral < product && spectral > 0.9 * (size * PUBLISHED_VIEWS) as f64, "{size}: {spectral}");
        }
    }

    #[test]
    fn a_small_run_writes_every_figure() {
        let folder = tempfile::tempdir().unwrap();
        reproduce(folder.path(), 64).unwrap();
        for name in ["figure-1/iterates.png", "figure-2-huber/objective.png", "figure-2-kl/objective.png"] {
            assert!(image::open(folder.path().join(name)).unwrap().width() > 1000, "{name}");
        }
        let table = std::fs::read_to_string(folder.path().join("figure-2-kl/table.md")).unwrap();
        assert!(table.contains("algebraic:levels=5") && table.contains("multilevel:levels=2"));
    }
}
