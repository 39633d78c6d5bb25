//! Scans with many views, which take the Fourier projector and the model without projections.

use rand::{RngExt, SeedableRng};
use tomogrid::{ProjectorModel, Step};

use crate::discs::{Discs, turn};
use crate::sandbox::{Sandbox, distance, noisy, patch};

/// A rod with grains and pores.
fn grainy(radius: f64) -> Discs {
    let (mut discs, mut random) = (vec![[0.0, 0.0, 0.9 * radius, 1.0]], rand_pcg::Pcg64::seed_from_u64(0));
    for _ in 0..(radius * radius / 500.0) as usize {
        let (place, angle) = (0.8 * radius * random.random::<f64>().sqrt(), 7.0 * random.random::<f64>());
        discs.push([
            place * angle.cos(),
            place * angle.sin(),
            2.0 + 8.0 * random.random::<f64>(),
            random.random::<f64>() - 0.4,
        ]);
    }
    Discs(discs)
}

fn with_scan(discs: &Discs, bins: usize, views: usize) -> Sandbox {
    let (sandbox, data) = (Sandbox::new(), discs.sinogram(&turn(views, 180.0), bins, bins as f64 / 2.0 + 2.3));
    let data = tomogrid::Array::new(&[views, bins], data.into_iter().map(|value| value as f32).collect()).unwrap();
    sandbox.write("scan.npy", &[views, bins], noisy(&data, 0.01));
    sandbox
}

#[test]
fn a_weight_that_is_chosen_on_a_patch_suits_the_whole_slice() {
    let discs = grainy(320.0);
    let (sandbox, truth) = (with_scan(&discs, 640, 480), discs.image(640));
    let (image, report) = sandbox.reconstruct("scan.npy --backend cpu --guard off");
    let (options, history) = (report.options().unwrap(), &report.runs[0].history);
    assert!(options.projector == ProjectorModel::Fourier && history.len() < 8 && history[1].step == Step::Coarse);
    assert!(report.warnings.is_empty(), "{:?}", report.warnings);
    for factor in [0.5, 2.0] {
        let penalty =
            format!("--regularizer {} --rho {} --lambda {}", options.regularizer, report.rho, factor * report.lambda);
        let other = sandbox.reconstruct(&format!("scan.npy --backend cpu {penalty}")).0;
        let lead = 20.0 * (distance(&image, &truth) / distance(&other, &truth)).log10();
        assert!(lead < 0.5, "{factor} times λ leads by {lead} dB");
    }
}

#[test]
fn both_projectors_and_every_filter_keep_the_values() {
    let sandbox = with_scan(&Discs(vec![[0.0, 0.0, 60.0, 1.0]]), 160, 200);
    for projector in ["joseph", "fourier"] {
        let mut noise = f64::INFINITY;
        for filter in ["ramp", "shepp-logan", "cosine", "hann"] {
            let image = sandbox
                .reconstruct(&format!("scan.npy --backend cpu --solver fbp --projector {projector} --filter {filter}"))
                .0;
            let own: f64 = (60..100).map(|at| (patch(&image, at, at - 10, 1) - 1.0).powi(2)).sum();
            assert!((patch(&image, 60, 60, 40) - 1.0).abs() < 0.003 && own < noise, "{projector}, {filter}");
            noise = own;
        }
    }
    assert!(sandbox.ok("reconstruct scan.npy --filter hann -o a.tif --backend cpu").stderr.contains("--solver fbp"));
}

#[test]
fn only_a_reconstruction_changes_its_projector_unasked() {
    let sandbox = Sandbox::with_scan("bone --size 192", 300);
    let project = |flags: &str| {
        sandbox.ok(&format!("project truth.npy --views 300 -o other.npy {flags}"));
        distance(&sandbox.read("other.npy"), &sandbox.read("scan.npy"))
    };
    assert!(project("--projector joseph") == 0.0 && (1e-4..1e-2).contains(&project("--projector fourier")));
    let taken =
        |flags: &str| sandbox.reconstruct(&format!("scan.npy --iterations 1 {flags}")).1.options().unwrap().projector;
    for flags in ["--backend cpu --lambda 1", "--backend gpu --solver fbp"] {
        assert_eq!(taken(flags), ProjectorModel::Fourier, "{flags}");
    }
    for flags in [
        "--preset paper-huber",
        "--backend cpu --lambda 1 --view-step 20",
        "--backend cpu --data-term poisson --lambda 1",
    ] {
        assert_eq!(taken(flags), ProjectorModel::Joseph, "{flags}");
    }
    sandbox.refused("reconstruct scan.npy -o a.tif --projector fourier --geometry cone --source-to-axis 500 --source-to-detector 600", &["cone"]);
}

#[test]
fn a_fan_that_fits_only_with_josephs_projector_takes_it() {
    let sandbox = Sandbox::new();
    sandbox.write("scan.npy", &[400, 1024], vec![0.0; 400 * 1024]);
    let job = "scan.npy --backend cpu --geometry fan --source-to-axis 3000 --source-to-detector 4000 --lambda 1 --iterations 0";
    let needed = |projector: &str| {
        let info = sandbox.ok(&format!("info {job} --projector {projector} --json")).stdout;
        serde_json::from_str::<serde_json::Value>(&info).unwrap()["memory_needed"].as_u64().unwrap()
    };
    let [joseph, fourier] = ["joseph", "fourier"].map(needed);
    let taken = |flags: &str| sandbox.reconstruct(&format!("{job} {flags}")).1.options().unwrap().projector;
    assert_eq!(taken(""), ProjectorModel::Fourier);
    assert_eq!(taken(&format!("--memory-limit {}", joseph.midpoint(fourier))), ProjectorModel::Joseph);
}

#[test]
fn a_region_of_a_wider_object_is_solved_quickly() {
    let sandbox = with_scan(&grainy(120.0), 128, 240);
    let job = "scan.npy --backend cpu --regularizer learned --lambda 100 --rho 0.03 --center 66.3";
    let (few, long) = (format!("{job} --tolerance 0 --iterations 4"), format!("{job} --tolerance 0 --iterations 150"));
    let (image, report) = sandbox.reconstruct(&few);
    assert_eq!(report.runs[0].history[1].step, Step::Coarse);
    assert!(distance(&image, &sandbox.reconstruct(&long).0) < 0.04);
}
