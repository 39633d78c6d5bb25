//! Fan and cone beams.

use crate::sandbox::{Sandbox, distance, noisy, warns};

const FAN: &str = "--geometry fan --source-to-axis 40 --source-to-detector 100 --pitch 0.5";
const CONE: &str = "--geometry cone --source-to-axis 25 --source-to-detector 50 --pitch 0.4";

#[test]
fn a_fan_may_turn_either_way_and_its_centre_is_found() {
    let sandbox = Sandbox::with_scan("bone --size 96", 1);
    for (angles, views, center) in [("0:360", 90, 52.3), ("0:-360", 90, 58.0), ("30:270", 120, 56.6)] {
        sandbox.ok(&format!(
            "project truth.npy {FAN} --angles {angles} --views {views} --bins 112 --center {center} -o scan.npy"
        ));
        let (image, report) = sandbox.reconstruct(&format!("scan.npy {FAN} --angles {angles} --size 96"));
        assert!((report.center - center).abs() < 0.2 && !warns(&report, "unsure"), "{angles}: {}", report.center);
        assert!(distance(&image, &sandbox.read("truth.npy")) < 0.15, "{angles}");
        let reversed =
            sandbox.reconstruct(&format!("scan.npy {FAN} --angles 5:-355 --size 96 --center {center} --solver fbp")).0;
        assert!(distance(&reversed, &sandbox.read("truth.npy")) > 0.3, "{angles}");
    }
}

#[test]
fn a_cone_scan_beats_fdk_and_some_rows_give_their_slices() {
    let sandbox = Sandbox::with_scan("shepp-logan --size 48 --slices 40", 1);
    sandbox.ok(&format!(
        "project truth.npy {CONE} --views 30 --bins 56 --detector-rows 40 --center 28.2 --center-row 20.5 -o clean.npy"
    ));
    sandbox.write("scan.npy", &[30, 40, 56], noisy(&sandbox.read("clean.npy"), 0.01));
    let (scan, truth) = (format!("scan.npy {CONE} --size 48 --center-row 20.5"), sandbox.read("truth.npy"));
    let (image, report) = sandbox.reconstruct(&scan);
    let fdk = sandbox.reconstruct(&format!("{scan} --solver fbp")).0;
    assert!((report.center - 28.2).abs() < 0.2 && report.runs.len() == 1, "{}", report.center);
    assert!(
        distance(&image, &truth) < 0.5 * distance(&fdk, &truth),
        "{} {}",
        distance(&image, &truth),
        distance(&fdk, &truth)
    );

    sandbox.write("part.npy", &[12, 48, 48], truth.values()[20 * 2304..32 * 2304].iter().copied());
    assert!(distance(&sandbox.reconstruct(&format!("{scan} --rows 20:32")).0, &sandbox.read("part.npy")) < 0.2);
    let [cpu, gpu] = ["cpu", "gpu"]
        .map(|backend| sandbox.reconstruct(&format!("{scan} --bin 2 --size 24 --iterations 10 --backend {backend}")).0);
    assert!(cpu.shape() == [20, 24, 24] && distance(&gpu, &cpu) < 1e-3);
}

#[test]
fn impossible_geometry_names_the_flag() {
    let sandbox = Sandbox::with_scan("bone --size 32", 8);
    let cases = [
        ("--geometry fan --source-to-axis 15 --source-to-detector 15", "--source-to-axis 15"),
        ("--geometry fan --source-to-axis 100 --source-to-detector 60", "--source-to-detector 60"),
        ("--geometry fan --source-to-axis 100", "--source-to-detector"),
        ("--geometry cone --source-to-detector 100", "--source-to-axis"),
        ("--geometry fan --source-to-axis -4 --source-to-detector 9", "--source-to-axis -4"),
        ("--source-to-axis 100 --source-to-detector 200", "--geometry"),
        (CONE, "--geometry fan"),
    ];
    for (flags, words) in cases {
        sandbox.refused(&format!("reconstruct scan.npy -o a.tif {flags}"), &[words]);
        sandbox.refused(&format!("project truth.npy --views 4 -o a.tif {flags}"), &[words]);
    }
}

#[test]
fn fdk_has_no_dark_ends_on_a_long_object() {
    let sandbox = Sandbox::new();
    let rod = |at: usize| f32::from(((at / 40 % 40) as f32 - 19.5).hypot((at % 40) as f32 - 19.5) < 15.0);
    sandbox.write("rod.npy", &[64, 40, 40], (0..64 * 1600).map(rod));
    sandbox.ok(&format!("project rod.npy {CONE} --views 60 --detector-rows 32 -o scan.npy"));
    let image = sandbox.reconstruct(&format!("scan.npy {CONE} --solver fbp --center middle")).0;
    for slice in [0, 16, 31] {
        let off_axis = crate::sandbox::patch(&image, 40 * slice + 18, 27, 4);
        assert!((off_axis - 1.0).abs() < 0.05, "{slice}: {off_axis}");
    }
}
