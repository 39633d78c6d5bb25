//! Each command, used as intended.

use tomogrid::{Backend, Report, Scan, Solver, Step, Stop};

use crate::sandbox::{Sandbox, distance, inner};

#[test]
fn the_demo_streams_frames_and_replaces_old_ones() {
    let sandbox = Sandbox::new();
    let frames = || {
        sandbox
            .path("out")
            .read_dir()
            .unwrap()
            .flatten()
            .filter(|f| f.file_name().to_string_lossy().starts_with("frame_"))
            .count()
    };
    assert!(sandbox.ok("demo --size 64 --out out --iterations 6").stdout.contains("PSNR"));
    assert_eq!(frames(), 7);
    sandbox.ok("demo --size 64 --out out --iterations 2");
    assert_eq!(frames(), 3);
}

#[test]
fn frames_share_one_grey_scale_and_are_not_overwritten_unasked() {
    let sandbox = Sandbox::with_scan("shepp-logan --size 64", 40);
    let line = "reconstruct scan.npy -o a.tif --frames frames --solver gd --iterations 30 --lambda 0.1";
    sandbox.ok(line);
    let brightest = |k: usize| {
        image::open(sandbox.path(&format!("frames/frame_{k:04}.png")))
            .unwrap()
            .into_luma8()
            .into_raw()
            .into_iter()
            .max()
    };
    // The first step is a faint blur, which a scale of its own would stretch to white.
    assert!(brightest(1) < Some(160) && brightest(30) > Some(200), "{:?} {:?}", brightest(1), brightest(30));
    sandbox.ok(line);
    sandbox.write_text("frames/frame_0001.png", "the user's own");
    assert!(sandbox.ok(line).stderr.contains("is kept as"));
    assert_eq!(std::fs::read(sandbox.path("frames/frame_0001.png.bak")).unwrap(), b"the user's own");
    sandbox.ok(&format!("{line} --force"));
}

#[test]
fn backproject_is_the_transpose_of_project() {
    let sandbox = Sandbox::new();
    sandbox.ok("phantom bone --size 33 --slices 3 -o x.tif");
    for flags in [
        "--backend cpu",
        "--backend gpu --order sinograms",
        "--pitch 0.2 --voxel-size 0.3 --center 17.2 --angles -20:200",
    ] {
        sandbox.ok(&format!("project x.tif --views 11 --bins 40 -o ax.npy {flags}"));
        sandbox.ok(&format!("backproject ax.npy --size 33 -o atax.npy {flags}"));
        let [x, ax, atax] = ["x.tif", "ax.npy", "atax.npy"].map(|name| sandbox.read(name));
        assert_eq!(ax.shape(), if flags.contains("sinograms") { [3, 11, 40] } else { [11, 3, 40] });
        assert!((inner(ax.values(), ax.values()) / inner(x.values(), atax.values()) - 1.0).abs() < 1e-5, "{flags}");
    }
}

#[test]
fn a_phantom_is_the_same_object_at_every_size() {
    let sandbox = Sandbox::new();
    for (name, flags) in [("small", "--size 256"), ("large", "--size 512"), ("other", "--size 256 --seed 1")] {
        sandbox.ok(&format!("phantom bone {flags} -o {name}.npy"));
    }
    let large = sandbox.read("large.npy");
    assert!(large.values().iter().all(|value| (0.0..=1.0).contains(value)));
    let binned = (0..256 * 256).map(|at| crate::sandbox::patch(&large, at / 256 * 2, at % 256 * 2, 2) as f32);
    sandbox.write("binned.npy", &[256, 256], binned);
    assert!(distance(&sandbox.read("binned.npy"), &sandbox.read("small.npy")) < 0.03);
    assert!(distance(&sandbox.read("other.npy"), &sandbox.read("small.npy")) > 0.3);
}

#[test]
fn photon_noise_has_the_poisson_variance() {
    let sandbox = Sandbox::new();
    sandbox.write("slab.npy", &[50, 400], vec![0.2; 20_000]);
    sandbox.ok("project slab.npy --views 1 --pitch 0.1 --photons 1e4 -o noisy.npy");
    let variance =
        sandbox.read("noisy.npy").values().iter().map(|value| f64::from(value - 1.0).powi(2)).sum::<f64>() / 400.0;
    assert!((variance * 1e4 * (-1f64).exp() - 1.0).abs() < 0.25, "{variance}");
}

#[test]
fn a_report_repeats_its_run() {
    let sandbox = Sandbox::with_scan("shepp-logan --size 48 --slices 2", 20);
    let (image, report) = sandbox.reconstruct("scan.npy --min none --max 0.9 --iterations 15 --backend cpu");
    assert_eq!((image.shape(), report.runs[1].rows, report.backend), (&[2, 48, 48][..], [1, 2], Backend::Cpu));
    let again = tomogrid::reconstruct(Scan::from_path(sandbox.path("scan.npy")), &report.options().unwrap()).unwrap();
    assert!(again.image == image);
}

#[test]
fn a_report_of_format_1_opens() {
    let report = Report::from_json(include_str!("../fixtures/formats/report-1.json")).unwrap();
    assert_eq!((report.solver, report.lambda, report.center), (Solver::Multilevel, 0.1, 15.5));
    assert_eq!((report.runs[0].stop, report.runs[0].history[1].step), (Stop::Iterations, Step::Coarse));
    assert_eq!(report.options().unwrap().min, tomogrid::LowerBound::None);
}

#[test]
fn limits_stop_a_run_and_are_reported() {
    let sandbox = Sandbox::with_scan("bone --size 64", 10);
    let timed = sandbox.reconstruct("scan.npy --time-limit 0").1;
    assert_eq!(timed.runs[0].stop, Stop::Time);
    let started = sandbox.reconstruct("scan.npy --init truth.npy --iterations 0").0;
    assert!(started == sandbox.read("truth.npy"));
}

#[test]
fn devices_marks_one_choice() {
    let devices: Vec<serde_json::Value> = serde_json::from_str(&Sandbox::new().ok("devices --json").stdout).unwrap();
    let chosen: Vec<_> = devices.iter().filter(|device| device["auto"] == true).collect();
    assert!(devices.len() >= 2 && chosen.len() == 1 && chosen[0]["kind"] != "software", "{devices:?}");
}

#[test]
fn completions_know_the_commands_and_their_flags() {
    for shell in ["bash", "fish", "powershell", "zsh"] {
        let script = Sandbox::new().ok(&format!("completions {shell}")).stdout;
        assert!(script.contains("reconstruct") && script.contains("sharpness"), "{shell}");
    }
}
