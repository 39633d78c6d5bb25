//! The check of a result against its data, the automatic lower bound, and the weights that errors must not fool.

use rand::{RngExt, SeedableRng};
use tomogrid::{Array, Options, Scan};

use crate::discs::{Counts, Discs, error, turn};
use crate::sandbox::{Sandbox, noisy, patch, warns};

const SIZE: usize = 80;
const MIDDLE: f64 = 39.5;

/// Writes `scan.npy`: line integrals from 90 views, changed by `spoil`, with half a percent of noise.
fn scan(discs: &Discs, spoil: impl Fn(usize, f64) -> f64) -> Sandbox {
    let exact = discs.sinogram(&turn(90, 180.0), SIZE, MIDDLE).into_iter().enumerate();
    let data = Array::new(&[90, SIZE], exact.map(|(ray, value)| spoil(ray, value) as f32).collect()).unwrap();
    let sandbox = Sandbox::new();
    sandbox.write("scan.npy", data.shape(), noisy(&data, 0.005));
    sandbox
}

#[test]
fn clean_scans_get_no_warning_and_keep_their_bound() {
    let body = Discs::body(40.0, 1.0);
    for (views, photons, density) in [(20, 3e4, 1.0), (60, 300.0, 1.0), (200, 6e4, 2.5), (120, 5e3, 0.1)] {
        let (sandbox, discs) = (Sandbox::new(), Discs::body(40.0, density));
        let counts = Counts::new(&discs.sinogram(&turn(views, 180.0), SIZE, MIDDLE), [2, SIZE], |_, _, _| photons);
        let (image, report) = sandbox.reconstruct(&format!("{} --strict", counts.write(&sandbox)));
        assert!(
            report.warnings.is_empty() && image.values().iter().all(|&value| value >= 0.0),
            "{views}: {:?}",
            report.warnings
        );
    }
    assert!(scan(&body, |_, value| value).reconstruct("scan.npy --strict --backend gpu").1.warnings.is_empty());
}

#[test]
fn the_bound_goes_where_the_data_are_negative() {
    let discs = Discs(vec![[-14.0, 0.0, 14.0, 0.03], [18.0, 4.0, 9.0, -0.02]]);
    let sandbox = scan(&discs, |_, value| value);
    for flags in [
        "",
        "--lambda 0.05",
        "--lambda 0.05 --backend gpu",
        "--lambda 0.05 --solver lbfgs --iterations 80 --tolerance 0",
    ] {
        let (image, report) = sandbox.reconstruct(&format!("scan.npy --center middle --strict {flags}"));
        assert!((patch(&image, 33, 55, 5) / -0.02 - 1.0).abs() < 0.05, "{flags}: {}", patch(&image, 33, 55, 5));
        let again = tomogrid::reconstruct(Scan::from_path(sandbox.path("scan.npy")), &report.options().unwrap());
        assert!(again.unwrap().image == image, "{flags}");
    }
    let (image, report) = sandbox.reconstruct("scan.npy --center middle --min 0");
    assert!(image.values().iter().all(|&value| value >= 0.0) && report.doubts[0].contains("--min none"));

    let mut options = Options::default();
    assert_eq!(options.min, tomogrid::LowerBound::Auto);
    options.min = tomogrid::LowerBound::Value(0.0);
    let held = tomogrid::reconstruct(Scan::from_path(sandbox.path("scan.npy")), &options).unwrap().image;
    assert!(held.values().iter().all(|&value| value >= 0.0));
}

#[test]
fn a_negative_core_that_no_ray_shows_is_found_in_one_history_and_doubted() {
    let sandbox = scan(&Discs(vec![[0.0, 0.0, 32.0, 0.02], [9.0, 0.0, 11.0, -0.035]]), |_, value| value);
    let (image, report) = sandbox.reconstruct("scan.npy --center middle");
    assert!(
        (patch(&image, 37, 46, 5) / -0.015 - 1.0).abs() < 0.05 && report.doubts.len() == 1,
        "{:?}",
        report.warnings
    );
    let history = &report.runs[0].history;
    assert!(history.windows(2).all(|pair| pair[1].k == pair[0].k + 1 && pair[1].work > pair[0].work));
}

#[test]
fn faint_material_keeps_its_contrast_when_the_air_reads_low() {
    let sandbox = scan(&Discs(vec![[2.0, 0.0, 22.0, 0.002], [-6.0, 5.0, 7.0, -0.002]]), |_, value| value - 0.025);
    let image = sandbox.reconstruct("scan.npy --center middle").0;
    let contrast = patch(&image, 44, 46, 6) - patch(&image, 32, 31, 5);
    assert!((contrast / 0.002 - 1.0).abs() < 0.1, "{contrast}");
}

#[test]
fn a_doubt_names_one_cause_and_strict_exits_with_3() {
    let body = Discs::body(40.0, 1.0);
    let flicker =
        |ray: usize, value: f64| value + 0.3 * rand_pcg::Pcg64::seed_from_u64(ray as u64 / SIZE as u64).random::<f64>();
    for (sandbox, flags, flag) in [
        (scan(&body, |_, value| value), "--lambda 30", "--lambda"),
        (scan(&body, |_, value| value), "--sharpness -9 --guard off", "--sharpness"),
        (scan(&body, |_, value| value), "--center 43", "--center 39.5"),
        (scan(&body, |_, value| value), "--max 0.02", "--max"),
        (scan(&body, |_, value| -value), "--center middle --input-kind attenuation", "--input-kind"),
        (
            scan(&body, |ray, value| value + if (3220..3260).contains(&ray) { 2.0 } else { 0.0 }),
            "--center middle",
            "frame 40",
        ),
        (scan(&body, flicker), "--center middle --padding off", "--flat"),
    ] {
        let outcome = sandbox.run(&format!("reconstruct scan.npy -o a.npy --report a.json --strict {flags}"));
        let doubts = sandbox.report("a.json").doubts;
        assert!(
            outcome.code == Some(3) && sandbox.read("a.npy").shape() == [SIZE, SIZE],
            "{flags}: {}",
            outcome.stderr
        );
        assert!(doubts[0].contains(flag) && doubts.concat().matches("--").count() <= 1, "{flags}: {doubts:?}");
        sandbox.ok(&format!("reconstruct scan.npy -o a.npy {flags}"));
    }
}

#[test]
fn a_round_object_over_half_a_turn_is_not_taken_for_a_whole_turn() {
    let sandbox = Sandbox::with_scan("shepp-logan --size 48 --slices 3", 1);
    sandbox.ok("project truth.npy --views 30 --center 25 --pitch 0.1 -o scan.npy");
    sandbox.write("seen.npy", &[30, 3, 48], sandbox.read("scan.npy").values().iter().map(|value| (-value).exp()));
    let [stated, found] =
        ["--angles 0:180", ""].map(|angles| sandbox.reconstruct(&format!("seen.npy --strict {angles}")).0);
    assert!(stated == found);
}

#[test]
fn fans_and_cones_are_checked_too() {
    let sandbox = Sandbox::with_scan("shepp-logan --size 40 --slices 16", 1);
    for beam in ["fan", "cone"] {
        let geometry = format!("--geometry {beam} --source-to-axis 120 --source-to-detector 120");
        sandbox.ok(&format!("project truth.npy --views 48 --photons 1e4 {geometry} -o scan.npy"));
        assert!(sandbox.reconstruct(&format!("scan.npy {geometry}")).1.warnings.is_empty(), "{beam}");
        assert!(
            warns(&sandbox.reconstruct(&format!("scan.npy {geometry} --lambda 300")).1, "lacks structure"),
            "{beam}"
        );
    }
}

#[test]
fn very_many_exact_views_are_no_worse_than_few_or_than_fbp() {
    let (sandbox, discs) = (Sandbox::new(), Discs::body(24.0, 1.0));
    let error_from = |views: usize, flags: &str| {
        sandbox.write(
            "scan.npy",
            &[views, 48],
            discs.sinogram(&turn(views, 180.0), 48, 23.5).iter().map(|&value| value as f32),
        );
        error(&sandbox.reconstruct(&format!("scan.npy {flags}")).0, &discs.image(48))
    };
    let (few, many, fbp) = (error_from(50, ""), error_from(3000, ""), error_from(3000, "--solver fbp"));
    assert!(many < fbp && many < 1.05 * few, "{few} {many} {fbp}");
}

#[test]
fn a_misfit_that_no_smoothing_mends_does_not_raise_lambda() {
    let body = Discs::body(40.0, 1.0);
    let lambda = |sandbox: Sandbox| sandbox.reconstruct("scan.npy --center middle --padding off --min none").1.lambda;
    // A smooth error that differs from view to view, as scatter or a holder outside the field gives.
    let swell = |ray: usize| {
        0.05 * (0.08 * (ray % SIZE) as f64
            + 6.0 * rand_pcg::Pcg64::seed_from_u64(ray as u64 / SIZE as u64).random::<f64>())
        .sin()
    };
    let (clean, spoilt) = (lambda(scan(&body, |_, value| value)), lambda(scan(&body, |ray, value| value + swell(ray))));
    assert!(spoilt < 2.0 * clean, "{clean} {spoilt}");
}

#[test]
fn a_bright_scan_keeps_the_detail_inside_a_dense_object() {
    let (sandbox, discs) = (Sandbox::new(), Discs::body(40.0, 2.6));
    let scan = Counts::new(&discs.sinogram(&turn(40, 180.0), SIZE, MIDDLE), [1, SIZE], |_, _, _| 6e4).write(&sandbox);
    let [weighted, plain] = ["", "--weights off"]
        .map(|flags| error(&sandbox.reconstruct(&format!("{scan} {flags}")).0, &discs.image(SIZE)));
    assert!(weighted < 1.1 * plain, "{weighted} {plain}");
}
