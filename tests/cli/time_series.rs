//! A pore that grows while the sample turns.

use tomogrid::Array;

use crate::balls::Balls;
use crate::sandbox::{Sandbox, distance, noisy, warns};
use crate::trajectories::Orbit;

fn state(growth: f64) -> Balls {
    Balls(vec![[1.0, 0.0, 0.0, 19.0, 0.03], [-8.0, 5.0, 0.0, 4.0, 0.03], [7.0, -6.0, 0.0, 2.0 + growth, -0.03]])
}

/// Four half turns of 60 views, and one view more.
fn write(sandbox: &Sandbox, rate: f64) -> &'static str {
    let orbit = Orbit { is_parallel: true, offset: 1.2, ..Orbit::default() };
    let view = |view: usize| {
        state(rate * (view / 60) as f64).along(&[orbit.view(3.0 * view as f64, 0.0)], true, [3, 48]).into_values()
    };
    let scan = Array::new(&[241, 3, 48], (0..241).flat_map(view).collect()).unwrap();
    sandbox.write("scan.npy", scan.shape(), noisy(&scan, 0.005));
    "scan.npy --angles 0:720 --endpoint"
}

#[test]
fn turns_that_disagree_are_doubted_and_split_gives_each_its_volume() {
    let sandbox = Sandbox::new();
    assert_eq!(sandbox.reconstruct(write(&sandbox, 0.0)).1.doubts, [""; 0]);
    let job = write(&sandbox, 1.5);
    assert!(warns(&sandbox.reconstruct(job).1, "--split 60"));
    let (series, report) = sandbox.reconstruct(&format!("{job} --split 60"));
    assert!(
        series.shape() == [4, 3, 48, 48] && report.warnings.is_empty() && (report.center - 24.7).abs() < 0.15,
        "{report:?}"
    );
    for (step, volume) in series.values().chunks(3 * 48 * 48).enumerate() {
        let error =
            distance(&Array::new(&[3, 48, 48], volume.into()).unwrap(), &state(1.5 * step as f64).volume(3, 48));
        assert!(error < 0.08, "{step}: {error}");
    }
    sandbox.refused(&format!("reconstruct {job} --split 300 -o a.npy"), &["--split 300", "241"]);
}

#[test]
fn a_series_is_written_in_every_format_and_written_again() {
    let sandbox = Sandbox::new();
    let job = format!("{} --split 120 --solver fbp", write(&sandbox, 1.0));
    let expected = sandbox.reconstruct(&job).0;
    for name in ["a.npy", "a.tif", "a.h5", "a.nrrd", "a.ome.zarr", "a.mrc", "a/"] {
        sandbox.ok(&format!("reconstruct {job} -o {name}"));
        sandbox.ok(&format!("reconstruct {job} -o {name} {}", if name.ends_with(['/', 'r']) { "--force" } else { "" }));
        let found = sandbox.read(name);
        assert!(
            found.values() == expected.values() && (found.shape() == expected.shape() || name.ends_with(['/', 'c'])),
            "{name}"
        );
    }
    // The second volume is lost, and the first stays.
    (4..6).for_each(|slice| {
        std::fs::remove_file(
            sandbox
                .path("a")
                .read_dir()
                .unwrap()
                .flatten()
                .map(|entry| entry.path())
                .find(|path| path.to_string_lossy().ends_with(&format!("{slice}.tif")))
                .unwrap(),
        )
        .unwrap()
    });
    assert!(sandbox.ok(&format!("reconstruct {job} -o a/ --resume")).stderr.contains("after 4"));
    assert!(sandbox.read("a").values() == expected.values());
}
