//! Scans as facilities store them. `src/io/tests` has the formats themselves.

use tomogrid::Array;

use crate::balls::Balls;
use crate::gpu::parallel;
use crate::sandbox::{Sandbox, distance, mapped, warns};

const FBP: &str = "--solver fbp --angles 0:180";

fn field(frames: usize, level: f32) -> Array {
    Array::new(&[frames, 4, 32], (0..frames * 128).map(|at| level * (1.0 + 0.01 * (at % 32) as f32)).collect()).unwrap()
}

/// Holds `counts.npy`, whose beam is that of `field(_, 1000.0)` and whose dark is 40, and returns its image.
fn with_counts(sandbox: &Sandbox) -> (Array, Array) {
    let (integrals, beam) = (Balls::scattered(0, 4, 32).scan(parallel(30, 4, 32)), field(30, 1000.0));
    let mut beams = beam.values().iter();
    let counts = mapped(&integrals, |value| 40.0 + beams.next().unwrap() * (-value).exp());
    counts.write(sandbox.path("counts.npy")).unwrap();
    integrals.write(sandbox.path("integrals.npy")).unwrap();
    (counts, sandbox.reconstruct(&format!("integrals.npy {FBP} --rings off --center middle")).0)
}

#[track_caller]
fn assert_gives(sandbox: &Sandbox, job: &str, expected: &Array) {
    let (image, report) = sandbox.reconstruct(&format!("{job} {FBP} --rings off --center middle"));
    assert!(
        distance(&image, expected) < 2e-3 && report.warnings.is_empty(),
        "{job}: {} {:?}",
        distance(&image, expected),
        report.warnings
    );
}

#[test]
fn frames_are_sorted_by_role_and_series() {
    let sandbox = Sandbox::new();
    let (counts, expected) = with_counts(&sandbox);
    let [before, after, dark] =
        [(900.0, 40.0), (1100.0, 40.0), (0.0, 40.0)].map(|(beam, dark)| mapped(&field(1, beam), |value| value + dark));
    for (name, stack) in [
        ("Tomo", &counts),
        ("Flat_Before", &before),
        ("Flat_After", &after),
        ("Dark_Before", &dark),
        ("180deg", &before),
    ] {
        sandbox.write_frames(stack, |index| format!("imat/{name}/rock_{name}_{index:03}.tif"));
    }
    assert_gives(&sandbox, "imat", &expected);
    for (name, stack) in
        [("wood", &counts), ("ob_a", &before), ("ob_b", &after), ("dc", &dark), ("scout", &field(5, 7.0))]
    {
        sandbox.write_frames(stack, |index| format!("psi/{name}_{index:04}.tif"));
    }
    assert_gives(&sandbox, "psi", &expected);
    sandbox.write_frames(&field(30, 5.0), |index| format!("psi/stone_{index:04}.tif"));
    sandbox.refused("reconstruct psi -o a.tif", &["3 series", "wood_* (30)", "pattern"]);
    assert_gives(&sandbox, "psi/wood_*", &expected);
    assert_gives(&sandbox, "counts.npy --flat psi/ob_* --dark psi/dc_0000.tif", &expected);
    assert_gives(&sandbox, "counts.npy --flat imat/Flat_Before --flat imat/Flat_After --dark 40", &expected);
    sandbox.refused("reconstruct psi/oak_* -o a.tif", &["oak_*", "pattern"]);
}

#[test]
fn normalised_values_beside_flats_or_empty_flats_are_read_alone() {
    for flat in [1000.0, 0.0] {
        let sandbox = Sandbox::new();
        let expected = with_counts(&sandbox).1;
        sandbox.write_frames(&mapped(&sandbox.read("integrals.npy"), |value| (-value).exp()), |index| {
            format!("scan/p{index}.tif")
        });
        sandbox.write_frames(&field(2, flat), |index| format!("scan/flat{index}.tif"));
        sandbox.write_frames(&field(2, flat / 20.0), |index| format!("scan/dark{index}.tif"));
        assert_gives(&sandbox, "scan --input-kind transmission", &expected);
        let (image, report) = sandbox.reconstruct(&format!("scan {FBP} --rings off --center middle"));
        assert!(distance(&image, &expected) < 2e-3 && warns(&report, "flats"));
    }
}

#[test]
#[ignore = "needs TOMOGRID_TEST_DATA"]
fn real_folders_and_structs_need_few_flags() {
    let sandbox = Sandbox::new();
    let said = sandbox.ok("info $DATA/neutron-spots --angles 0:360 --endpoint").stdout;
    assert!(said.contains("376 views") && said.contains("10 flats, 10 darks"), "{said}");
    let (image, report) = sandbox.reconstruct("$DATA/fan-60deg/htc2022_ta_sparse_example.mat --solver fbp");
    let options = report.options().unwrap();
    assert_eq!(
        (options.source_to_axis, options.source_to_detector, options.pitch),
        (Some(410.66), Some(553.74), Some(0.2))
    );
    assert_eq!((options.geometry.to_string(), image.shape()), ("fan".into(), &[560, 560][..]));
}
