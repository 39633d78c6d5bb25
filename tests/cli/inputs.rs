//! The faults that users' scans have, and the right result for each. `src/io/tests` covers the files' formats.

use tomogrid::Stop;

use crate::sandbox::{Sandbox, distance, finish, mean, noisy, patch, warns};

const FIXED: &str = "--lambda 0.05 --rho 0.01";

fn head() -> Sandbox {
    Sandbox::with_scan("shepp-logan --size 64", 60)
}

/// Writes the scan as the counts of a detector with a beam of 1000 and this dark level.
fn counts(sandbox: &Sandbox, dark: f32, mut spoil: impl FnMut(usize, f32) -> f32) {
    let scan = sandbox.read("scan.npy");
    let values = scan.values().iter().enumerate().map(|(ray, value)| spoil(ray, dark + 1000.0 * (-0.1 * value).exp()));
    sandbox.write("counts.npy", scan.shape(), values);
    sandbox.write("flat.npy", &[1, 64], [dark + 1000.0; 64]);
    sandbox.write("dark.npy", &[1, 64], [dark; 64]);
}

#[test]
fn odd_and_lopsided_scans_are_not_shifted() {
    let sandbox = Sandbox::new();
    let spot = |voxel: usize| {
        (-((voxel % 33) as f32 - 20.0).powi(2) / 8.0 - ((voxel / 33 % 33) as f32 - 11.0).powi(2) / 8.0).exp()
    };
    sandbox.write("truth.npy", &[2, 33, 33], (0..2 * 33 * 33).map(spot));
    for (center, flags) in
        [("32", "--solver multilevel --iterations 300"), ("31.5", "--backend gpu"), ("16.25", "--backend cpu")]
    {
        sandbox.ok(&format!("project truth.npy --views 24 --bins 65 --center {center} -o scan.npy"));
        let image =
            sandbox.reconstruct(&format!("scan.npy --size 33 --center {center} --lambda 0.003 --rho 0.1 {flags}")).0;
        assert!(distance(&image, &sandbox.read("truth.npy")) < 0.05, "{center} {flags}");
    }
    sandbox.ok("project truth.npy --views 1 -o one.npy");
    let image = sandbox.reconstruct("one.npy --rows 1:2").0;
    let column = |column: usize| (0..33).map(|row| patch(&image, row, column, 1)).sum::<f64>();
    assert!(image.shape() == [1, 33, 33] && column(20) > 4.0 && (column(19) - column(21)).abs() < 0.01);
}

#[test]
fn the_order_and_spelling_of_angles_do_not_matter() {
    let sandbox = head();
    let golden: Vec<f64> = (0..40).map(|view| f64::from(view) * 111.246_118).collect();
    let mut sorted: Vec<f64> = golden.iter().map(|angle| angle % 360.0).collect();
    sorted.sort_by(f64::total_cmp);
    let image = |angles: Vec<f64>| {
        std::fs::write(sandbox.path("angles.txt"), angles.iter().map(|angle| format!("{angle}\n")).collect::<String>())
            .unwrap();
        sandbox.ok("project truth.npy --angles angles.txt -o scan.npy");
        sandbox.reconstruct("scan.npy --angles angles.txt").0
    };
    let expected = image(sorted.clone());
    assert!(distance(&expected, &sandbox.read("truth.npy")) < 0.15);
    let radians = |angles: &[f64]| angles.iter().map(|angle| angle.to_radians()).collect();
    for angles in [sorted.iter().rev().map(|angle| angle - 360.0).collect(), radians(&sorted), radians(&golden), golden]
    {
        assert!(distance(&image(angles), &expected) < 2e-3);
    }
    let said = sandbox.ok("info scan.npy --angles 0:3.1416").stderr;
    assert!(said.contains("radians"), "{said}");
    assert!(sandbox.ok("info scan.npy --angles 0:180 --angle-unit rad").stderr.contains("looks like degrees"));
}

#[test]
fn a_last_view_that_repeats_the_first_changes_nothing() {
    let sandbox = head();
    for end in [180, 360] {
        let [without, with] = [(30, ""), (31, "--endpoint")].map(|(views, flag)| {
            sandbox.ok(&format!("project truth.npy --views {views} --angles 0:{end} {flag} -o scan.npy"));
            sandbox.reconstruct(&format!("scan.npy --angles 0:{end} {flag}")).0
        });
        assert!(distance(&with, &without) < 1e-4);
    }
}

#[test]
fn wrong_angles_are_explained() {
    let sandbox = Sandbox::with_scan("bone --size 16 --slices 3", 5);
    for (text, words) in [
        ("0\n10\n20\n30\n", &["5 views", "4 angles"][..]),
        ("0\n10\nNaN\n30\n40\n", &["line 3"]),
        ("0\n60\n120\n", &["--order sinograms"]),
    ] {
        std::fs::write(sandbox.path("angles.txt"), text).unwrap();
        sandbox.refused("reconstruct scan.npy --angles angles.txt -o a.tif", words);
    }
    sandbox.ok("project truth.npy --views 5 --order sinograms -o sinograms.npy");
    assert!(sandbox.reconstruct("sinograms.npy --order sinograms").0 == sandbox.reconstruct("scan.npy").0);
}

#[test]
fn a_wide_object_has_no_rim_or_cupping() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "disc.npy",
        &[96, 96],
        (0..96 * 96).map(|at| f32::from(((at / 96) as f32 - 47.5).hypot((at % 96) as f32 - 47.5) < 46.0)),
    );
    for (bins, flags) in [(64, ""), (64, "--solver fbp"), (96, "--size 64")] {
        sandbox.ok(&format!("project disc.npy --views 90 --bins {bins} -o scan.npy"));
        let (image, report) = sandbox.reconstruct(&format!("scan.npy --center middle {flags}"));
        let (middle, rim) = (patch(&image, 28, 28, 8), patch(&image, 30, 1, 3));
        assert!((middle - 1.0).abs() < 0.1 && (rim - middle).abs() < 0.1, "{bins} {flags}: {middle} {rim}");
        assert_eq!(warns(&report, "wider than the detector"), bins == 64);
    }
}

#[test]
fn pitch_and_binning_keep_the_attenuation_per_length() {
    let sandbox = Sandbox::with_scan("shepp-logan --size 64 --slices 4", 60);
    let expected = mean(&sandbox.read("truth.npy"));
    for (scan, reading) in [
        ("--pitch 0.02", ""),
        ("--pitch 7", "--bin 2"),
        ("", "--bin 4"),
        ("--pitch 0.5", "--voxel-size 0.25 --size 128"),
    ] {
        sandbox.ok(&format!("project truth.npy --views 60 {scan} -o scan.npy"));
        let found = mean(&sandbox.reconstruct(&format!("scan.npy {scan} {reading}")).0);
        assert!((found / expected - 1.0).abs() < 0.02, "{scan} {reading}: {found} for {expected}");
    }
}

#[test]
fn unusable_rays_are_masked_and_counted() {
    let sandbox = head();
    let fields = "counts.npy --flat flat.npy --dark dark.npy --pitch 0.1 --lambda 0.002 --rho 0.001";
    counts(&sandbox, 100.0, |_, count| count);
    let clean = sandbox.reconstruct(fields).0;
    assert!(distance(&clean, &sandbox.read("truth.npy")) < 0.1);
    type Fault = fn(usize, f32) -> f32;
    let faults: [(&str, Fault); 6] = [
        ("39 rays", |ray, count| if ray % 100 == 7 { 0.0 } else { count }),
        ("39 rays", |ray, count| if ray % 100 == 7 { [f32::NAN, f32::INFINITY][ray / 100 % 2] } else { count }),
        ("64 rays", |ray, count| if ray / 64 == 20 { f32::NAN } else { count }),
        ("60 rays", |ray, count| if ray % 64 == 40 { 100.0 } else { count }),
        ("60 rays", |ray, count| if ray % 64 == 40 { 150.0 } else { count }),
        ("1 ray was", |ray, count| if ray == 1310 { 60_000.0 } else { count }),
    ];
    for (index, (words, fault)) in faults.into_iter().enumerate() {
        counts(&sandbox, 100.0, fault);
        let (image, report) = sandbox.reconstruct(fields);
        assert!(
            warns(&report, words) && distance(&image, &clean) < 0.04,
            "{index}: {:?} {}",
            report.warnings,
            distance(&image, &clean)
        );
    }
    counts(&sandbox, 100.0, |_, count| count);
    sandbox.write("flat.npy", &[1, 64], (0..64).map(|bin| if bin == 25 { 100.0 } else { 1100.0 }));
    let (image, report) = sandbox.reconstruct(fields);
    assert!(warns(&report, "60 rays") && distance(&image, &clean) < 0.04);
}

#[test]
fn missing_fields_and_a_dim_beam_are_assumed_and_said() {
    let sandbox = Sandbox::new();
    sandbox.ok("phantom bone --size 64 -o truth.npy");
    sandbox.ok("project truth.npy --views 60 -o scan.npy");
    let expected = mean(&sandbox.read("truth.npy"));
    for (scale, flags, words) in
        [(1.0, "--flat flat.npy", "no darks"), (1.0, "", "no flats: taking 1000"), (0.0007, "", "air is 0.700")]
    {
        counts(&sandbox, 0.0, |_, count| scale * count);
        let said = sandbox.ok(&format!("reconstruct counts.npy --pitch 0.1 {flags} -v -o result.npy")).stderr;
        assert!(said.contains(words) && (mean(&sandbox.read("result.npy")) / expected - 1.0).abs() < 0.02, "{said}");
    }
}

#[test]
fn nothing_to_do_counts_as_converged() {
    let sandbox = head();
    sandbox.write("zeros.npy", &[20, 32], [0.0; 640]);
    for flags in ["", "--data-term poisson", "--solver multilevel"] {
        let (image, report) = sandbox.reconstruct(&format!("zeros.npy {flags}"));
        assert!(
            report.runs[0].stop == Stop::Converged && image.values().iter().all(|value| value.abs() < 1e-6),
            "{flags}"
        );
    }
    for solver in ["auto", "gd", "lbfgs", "multilevel"] {
        let (image, report) = sandbox
            .reconstruct(&format!("scan.npy --init truth.npy --regularizer none --center middle --solver {solver}"));
        assert!(
            report.runs[0].stop == Stop::Converged && distance(&image, &sandbox.read("truth.npy")) < 1e-4,
            "{solver}"
        );
    }
}

#[test]
fn negative_data_are_floored_for_the_logarithms() {
    let sandbox = head();
    sandbox.write("noisy.npy", &[60, 64], noisy(&sandbox.read("scan.npy"), 0.01));
    for term in ["kl", "poisson"] {
        let (image, report) = sandbox.reconstruct(&format!("noisy.npy --data-term {term}"));
        assert!(warns(&report, "negative") && distance(&image, &sandbox.read("truth.npy")) < 0.25, "{term}");
    }
}

#[test]
fn scaled_data_give_a_scaled_image() {
    let sandbox = head();
    let data = noisy(&sandbox.read("scan.npy"), 0.01);
    let [small, plain, large] = [1e-6, 1.0, 1e6].map(|factor: f32| {
        sandbox.write("scaled.npy", &[60, 64], data.iter().map(|value| value * factor));
        let image = sandbox.reconstruct("scaled.npy").0;
        tomogrid::Array::new(image.shape(), image.values().iter().map(|value| value / factor).collect()).unwrap()
    });
    assert!(distance(&small, &plain) < 1e-3 && distance(&large, &plain) < 1e-3);
}

#[test]
fn paths_may_hold_spaces_and_accents() {
    let sandbox = head();
    std::fs::create_dir(sandbox.path("mes données")).unwrap();
    std::fs::copy(sandbox.path("scan.npy"), sandbox.path("mes données/é 1.npy")).unwrap();
    let outcome = finish(sandbox.command(&format!("reconstruct {FIXED}")).args([
        "mes données/é 1.npy",
        "-o",
        "mes données/ü 2.tif",
    ]));
    assert_eq!((outcome.code, sandbox.read("mes données/ü 2.tif").shape()), (Some(0), &[64, 64][..]));
}
