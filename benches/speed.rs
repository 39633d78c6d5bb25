//! `cargo bench` times the projectors and whole solves. `benches/run.sh` sets those beside other programs, through the
//! two commands here that print JSON. Settings are `flag=value`.
//!
//! ```text
//! speed pair IMAGE VIEWS [SETTING...]       the seconds of one forward and one back projection
//! speed trace SCAN MINIMISER [SETTING...]   each iterate's distance from the minimiser, until `until=DISTANCE`
//! ```

use std::sync::Mutex;
use std::time::Instant;

use tomogrid::{
    Array, Detector, ErrorKind, Job, Observer, Options, Phantom, Preset, Progress, Projector, Result, Scan,
};

fn options<'a>(settings: impl IntoIterator<Item = &'a str>) -> Result<Options> {
    let mut options = Options::default();
    for (flag, value) in settings.into_iter().filter_map(|setting| setting.split_once('=')) {
        match flag {
            "preset" => options = Options::preset(value.parse::<Preset>()?),
            "until" => {}
            _ => options.set(flag, value)?,
        }
    }
    Ok(options)
}

fn projector(image: &Array, views: usize, options: &Options) -> Result<Projector> {
    let mut detector = Detector::default();
    detector.views = Some(views);
    Projector::for_image(image.shape(), detector, options, &())
}

/// The time of one call after one that warms up, which is how the peers are timed.
fn warm_seconds(mut call: impl FnMut() -> Result<Array>) -> Result<f64> {
    call()?;
    let started = Instant::now();
    std::hint::black_box(call()?);
    Ok(started.elapsed().as_secs_f64())
}

fn pair(image: &Array, views: usize, options: &Options) -> Result<[f64; 2]> {
    let projector = projector(image, views, options)?;
    let data = projector.forward(image)?;
    Ok([warm_seconds(|| projector.forward(image))?, warm_seconds(|| projector.back(&data))?])
}

struct Trace {
    minimiser: Array,
    until: f64,
    distances: Mutex<Vec<f64>>,
}

impl Observer for Trace {
    fn wants_image(&self, _: usize) -> bool {
        true
    }

    fn iteration(&self, progress: &Progress<'_>) {
        let pairs = progress.image.expect("images were asked for").values().iter().zip(self.minimiser.values());
        let (apart, size) = pairs
            .fold((0.0, 0.0), |(apart, size), (&a, &b)| (apart + f64::from(a - b).powi(2), size + f64::from(b * b)));
        self.distances.lock().unwrap().push((apart / size).sqrt());
    }

    fn should_stop(&self) -> bool {
        self.distances.lock().unwrap().last().is_some_and(|&distance| distance <= self.until)
    }
}

fn trace(scan: &str, minimiser: &str, settings: &[&str]) -> Result<Vec<f64>> {
    let until = settings.iter().find_map(|setting| setting.strip_prefix("until=")?.parse().ok()).unwrap_or(0.0);
    let trace = Trace { minimiser: Array::read(minimiser)?, until, distances: Mutex::default() };
    match Job::new(Scan::from_path(scan), &options(settings.iter().copied())?, &trace)?.run() {
        Err(error) if error.kind() != ErrorKind::Interrupted => Err(error),
        _ => Ok(trace.distances.into_inner().unwrap()),
    }
}

fn overview() -> Result<()> {
    let image = tomogrid::phantom(Phantom::Bone, 1024, None, 0)?;
    println!("bone, 1024 × 1024, 102 views");
    for setting in ["threads=1", "threads=auto"] {
        let [forward, back] = pair(&image, 102, &options(["backend=cpu", setting])?)?;
        println!("CPU, {setting}: forward {:.1} ms, back {:.1} ms", 1e3 * forward, 1e3 * back);
    }
    let data = projector(&image, 102, &Options::default())?.forward(&image)?;
    for settings in [["solver=multilevel", "tolerance=0"], ["solver=auto", "tolerance=0.01"]] {
        let options = options(["preset=paper-huber"].into_iter().chain(settings))?;
        let report = tomogrid::reconstruct(Scan::from_array(data.clone()), &options)?.report;
        let iterations = report.runs[0].history.len() - 1;
        println!(
            "paper-huber, {}: {iterations} iterations in {:.2} s on {}",
            report.solver, report.seconds, report.device
        );
    }
    Ok(())
}

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).filter(|argument| argument != "--bench").collect();
    match &arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["pair", image, views, settings @ ..] => {
            let views = views.parse().expect("VIEWS is a whole number");
            println!("{:?}", pair(&Array::read(image)?, views, &options(settings.iter().copied())?)?);
        }
        ["trace", scan, minimiser, settings @ ..] => println!("{:?}", trace(scan, minimiser, settings)?),
        _ => overview()?,
    }
    Ok(())
}
