//! The default on dense views, and its guard on any.

use tomogrid::{Array, Solver};

use crate::balls::{Balls, Scanner};
use crate::sandbox::{Sandbox, distance, noisy};

const SIZE: usize = 96;
const METAL: f64 = 0.02;

/// A cylinder with twelve pores of 3 voxels, some in the outermost slices. Returns the flags and the pores' voxels.
fn casting(sandbox: &Sandbox, views: usize, noise: f32) -> (String, Vec<usize>) {
    let scanner = Scanner { source: None, turn: 180.0, ..Scanner::cone(views, 12, SIZE) };
    let places = (0..12).map(|pore| [pore, 30 + 17 * (pore % 3), 24 + 15 * (pore / 3)]);
    let pore = |[z, y, x]: [usize; 3]| [x as f64 - 47.5, 47.5 - y as f64, z as f64 - 5.5, 1.5, -METAL];
    let mut data = Balls(places.clone().map(pore).collect()).scan(scanner).into_values();
    for (at, ray) in data.iter_mut().enumerate() {
        *ray += (2.0 * METAL * (42f64.powi(2) - ((at % SIZE) as f64 - 47.5).powi(2)).max(0.0).sqrt()) as f32;
    }
    let flags = scanner.write(sandbox, noisy(&Array::new(&[views, 12, SIZE], data).unwrap(), noise));
    (flags + " --center middle --tilt off", places.map(|[z, y, x]| (z * SIZE + y) * SIZE + x).collect())
}

/// Of the metal's middle, clear of the pores.
fn metal(image: &Array) -> Vec<f64> {
    let lines = (0..12).flat_map(|z| (37..41).map(move |y| (z * SIZE + y) * SIZE));
    lines.flat_map(|line| &image.values()[line + 24..line + 72]).map(|&value| f64::from(value) / METAL).collect()
}

fn spread(image: &Array) -> f64 {
    let values = metal(image);
    (values.iter().map(|value| (value - 1.0).powi(2)).sum::<f64>() / values.len() as f64).sqrt()
}

#[test]
fn pores_stay_and_the_noise_follows_the_dose_without_a_cliff() {
    let sandbox = Sandbox::new();
    for (views, solver) in [(144, Solver::Steps), (36, Solver::Auto)] {
        let mut left = Vec::new();
        for noise in [0.005, 0.007, 0.01, 0.014, 0.02] {
            let (job, pores) = casting(&sandbox, views, noise * (views as f32 / 144.0).sqrt());
            let (image, report) = sandbox.reconstruct(&format!("{job} --backend cpu"));
            assert!(report.solver == solver && report.doubts.is_empty(), "{views} {noise}: {:?}", report.warnings);
            assert!(report.noise.unwrap().faintest_pores[2] < METAL);
            assert!(pores.iter().all(|&pore| f64::from(image.values()[pore]) < 0.75 * METAL), "{views} {noise}");
            assert!(metal(&image).iter().all(|&value| value > 0.85), "{views} {noise}");
            left.push(spread(&image));
        }
        assert!(
            solver == Solver::Auto || left.windows(2).all(|pair| (pair[1] / pair[0]).ln().abs() < 1.5f64.ln()),
            "{left:?}"
        );
    }
}

#[test]
fn a_job_repeats_from_its_settings_on_any_rows_threads_and_backend() {
    let sandbox = Sandbox::new();
    let job = casting(&sandbox, 144, 0.02).0;
    let said = sandbox.ok(&format!("reconstruct {job} --backend cpu -o first.tif --report first.json")).stderr;
    assert!(said.contains("pores of 1, 2 and 4 voxels"), "{said}");
    let whole = sandbox.read("first.tif");
    for stored in ["first.tif", "first.json"] {
        assert!(sandbox.reconstruct(&format!("scan.npy --settings {stored} --backend cpu --threads 1")).0 == whole);
    }
    let some = sandbox.reconstruct(&format!("{job} --backend cpu --rows 3:5")).0;
    assert_eq!(some.values(), &whole.values()[3 * SIZE * SIZE..5 * SIZE * SIZE]);
    for flags in ["", "--couple-slices off --rows 0:3"] {
        let [cpu, gpu] =
            ["cpu", "gpu"].map(|backend| sandbox.reconstruct(&format!("{job} {flags} --backend {backend}")).0);
        assert!(distance(&gpu, &cpu) < 1e-3, "{flags}");
    }
    let fbp = sandbox.reconstruct(&format!("{job} --solver fbp")).0;
    let removed = [-1, 0, 1].map(|by| distance(&sandbox.reconstruct(&format!("{job} --sharpness {by}")).0, &fbp));
    assert!(removed[0] > removed[1] && removed[1] > removed[2], "{removed:?}");
}

#[test]
fn a_stated_objective_gets_its_minimiser() {
    let sandbox = Sandbox::new();
    let job = casting(&sandbox, 144, 0.02).0 + " --rows 0:1 --couple-slices off";
    sandbox.ok(&format!("reconstruct {job} -o first.tif"));
    for flags in [
        "--lambda 0.3",
        "--regularizer learned",
        "--guard off",
        "--settings first.tif --lambda 0.3",
        "--settings first.tif --guard off",
    ] {
        let report = sandbox.reconstruct(&format!("{job} {flags}")).1;
        let history = &report.runs[0].history;
        assert!(report.solver == Solver::Auto && report.noise.is_none(), "{flags}");
        assert!(history[history.len() - 1].objective < history[0].objective, "{flags}");
    }
    sandbox.ok(&format!("reconstruct {job} --iterations 50 -o second.tif"));
    let report = sandbox.reconstruct("scan.npy --settings second.tif --iterations 1000 --solver steps").1;
    assert!(report.solver == Solver::Steps && report.noise.is_some());
}

#[test]
fn a_cone_loses_its_noise_and_the_errors_of_fdk() {
    let sandbox = Sandbox::new();
    let scanner = Scanner { source: Some(160.0), ..Scanner::cone(200, 72, 128) };
    // A row of balls makes a nearly flat layer, far from the source's plane.
    let layer = (0..49).map(|at| [f64::from(at % 7 - 3) * 9.0, f64::from(at / 7 - 3) * 9.0, 20.0, 4.5, 0.03]);
    let balls = Balls(layer.chain([[0.0, 0.0, -6.0, 18.0, 0.02]]).collect());
    let job = scanner.write(&sandbox, noisy(&balls.scan(scanner), 0.03)) + " --center middle --backend cpu";
    let truth = balls.volume(72, 128);
    let (image, report) = sandbox.reconstruct(&job);
    let minimiser = sandbox.reconstruct(&format!("{job} --guard off")).0;
    let [ours, its] = [&image, &minimiser].map(|image| distance(image, &truth));
    assert!(report.solver == Solver::Steps && report.doubts.is_empty() && ours < 1.2 * its, "{ours} {its}");
    // Under Wine a process starts 64M larger.
    let limit = if cfg!(windows) { 134 } else { 70 };
    assert!(distance(&sandbox.reconstruct(&format!("{job} --memory-limit {limit}M")).0, &image) < 1e-3);
}

#[test]
fn fbp_draws_no_ring_where_the_nearer_end_of_the_detector_lies() {
    let sandbox = Sandbox::new();
    for source in [None, Some(300.0)] {
        let scanner = Scanner { center: 50.8, source, ..Scanner::cone(120, 1, SIZE) };
        let job = scanner.write(&sandbox, Balls(vec![[0.0, 0.0, 0.0, 38.0, METAL]]).scan(scanner).into_values());
        let image = sandbox.reconstruct(&format!("{job} --solver fbp --center 50.8 --size {SIZE}")).0;
        let is_air = |at: &usize| (43.0..47.0).contains(&((at / SIZE) as f64 - 47.5).hypot((at % SIZE) as f64 - 47.5));
        let air = Vec::from_iter((0..SIZE * SIZE).filter(is_air).map(|at| f64::from(image.values()[at])));
        assert!((air.iter().sum::<f64>() / air.len() as f64).abs() < 0.003 * METAL, "{source:?}");
    }
}

#[test]
fn a_wide_gap_in_a_row_that_was_not_probed_changes_no_value() {
    let sandbox = Sandbox::new();
    let job = casting(&sandbox, 144, 0.01).0;
    let scan = sandbox.read("scan.npy");
    for row in [2, 8] {
        let is_lost = |at: usize| at / SIZE % 12 == row && (40..55).contains(&(at / SIZE / 12));
        let values = scan.values().iter().enumerate().map(|(at, &value)| if is_lost(at) { f32::NAN } else { value });
        sandbox.write("scan.npy", scan.shape(), values);
        let values = metal(&sandbox.reconstruct(&job).0);
        for slice in values.chunks(values.len() / 12) {
            assert!((slice.iter().sum::<f64>() / slice.len() as f64 - 1.0).abs() < 0.015, "row {row}");
        }
    }
}

#[test]
fn the_residual_holds_what_the_result_lacks_for_every_beam_and_solver() {
    let sandbox = Sandbox::new();
    let cone = |views: usize| {
        let scanner = Scanner::cone(views, 20, 128);
        let balls = Balls(vec![[5.0, -3.0, 0.0, 7.0, METAL], [-30.0, 20.0, 1.0, 5.0, METAL]]);
        scanner.write(&sandbox, noisy(&balls.scan(scanner), 0.05))
    };
    let jobs: [&dyn Fn() -> String; 3] =
        [&|| casting(&sandbox, 144, 0.02).0, &|| cone(200), &|| cone(200) + " --guard off"];
    for job in jobs {
        let job = job() + " --backend cpu";
        let image = sandbox.reconstruct(&format!("{job} --residual rest.tif")).0;
        let fbp = sandbox.reconstruct(&format!("{job} --solver fbp")).0;
        let rest = sandbox.read("rest.tif");
        let [slices, size, _] = image.shape().try_into().unwrap();
        let middle = (size / 4..3 * size / 4)
            .flat_map(|y| (size / 4..3 * size / 4).map(move |x| (slices / 2 * size + y) * size + x));
        let [lacking, apart] = middle.fold([0.0; 2], |[lacking, apart], at| {
            let removed = fbp.values()[at] - image.values()[at];
            [lacking + removed.powi(2), apart + (removed - rest.values()[at]).powi(2)]
        });
        // What FBP gets wrong in a cone is in its difference from the result, and not in the residual.
        assert!(apart < 0.25 * lacking, "{job}: {apart} of {lacking}");
    }
    sandbox.refused("reconstruct scan.npy --solver fbp --residual rest.tif -o out.tif", &["--residual", "fbp"]);
    sandbox.refused("reconstruct scan.npy --residual scan.npy -o out.tif", &["scan.npy"]);
}
