//! What is found from the data: the axis's tilt, the rotation direction, and the hardening of the beam.

use tomogrid::Tilt;

use crate::balls::{Balls, Scanner};
use crate::laboratory::{in_field, slices};
use crate::sandbox::{Sandbox, distance, warns};

#[test]
fn the_tilt_and_the_centre_are_found_for_any_beam() {
    let (sandbox, cone) = (Sandbox::new(), Scanner { center: 36.8, ..Scanner::cone(90, 64, 72) });
    let parallel = Scanner { source: None, ..cone };
    let scanners = [cone, Scanner { views: 200, ..cone }, parallel, Scanner { turn: 180.0, ..parallel }];
    for (seed, (scanner, tilt)) in
        (20..).zip(scanners.into_iter().flat_map(|scanner| [1.0, -0.3, 0.0].map(|tilt| (scanner, tilt))))
    {
        let scan =
            scanner.write(&sandbox, Balls::scattered(seed, 64, 72).scan(Scanner { tilt, ..scanner }).values().to_vec());
        let outcome = sandbox.ok(&format!("info {scan} --solver fbp --json"));
        let info: serde_json::Value = serde_json::from_str(&outcome.stdout).unwrap();
        let [found, center] = ["tilt", "center"].map(|name| info[name].as_f64().unwrap());
        assert!((found - tilt).abs() < 0.05 && (center - 36.8).abs() < 0.1, "{scan} {tilt}: {found} {center}");
        assert!(
            outcome.stderr.contains("tilts by") == (tilt != 0.0) && !outcome.stderr.contains("warning"),
            "{}",
            outcome.stderr
        );
    }
}

#[test]
fn a_corrected_tilt_gives_the_image_of_an_upright_axis() {
    let (sandbox, balls, cone) = (Sandbox::new(), Balls::scattered(1, 64, 72), Scanner::cone(120, 64, 72));
    let parallel = Scanner { source: None, turn: 180.0, ..cone };
    for (scanner, flags, tilt) in [(cone, "", 3.0), (parallel, "", 3.0), (cone, "--bin 2", 6.0)] {
        let scan = format!("{} --solver fbp {flags}", scanner.write(&sandbox, balls.scan(scanner).values().to_vec()));
        let upright = sandbox.reconstruct(&scan).0;
        scanner.write(&sandbox, balls.scan(Scanner { tilt, ..scanner }).values().to_vec());
        let (image, report) = sandbox.reconstruct(&scan);
        let left = sandbox.reconstruct(&format!("{scan} --tilt off")).0;
        let [mended, left] = [&image, &left].map(|image| distance(&in_field(image), &in_field(&upright)));
        assert!(mended < 0.4 * left, "{scan}: {mended} {left}");
        let Tilt::Degrees(found) = report.options().unwrap().tilt else { panic!("no tilt is recorded") };
        assert!(sandbox.reconstruct(&format!("{scan} --tilt {found} --center {}", report.center)).0 == image);
        let step = 64 / image.shape()[0];
        let some = sandbox.reconstruct(&format!("{scan} --rows 40:48")).0;
        assert!(distance(&some, &slices(&image, 40 / step..48 / step)) < 1e-4, "{scan}");
    }
}

#[test]
fn a_short_cones_tilt_is_found_and_one_that_is_not_corrected_is_a_doubt() {
    let (sandbox, balls) = (Sandbox::new(), Balls::scattered(2, 80, 72));
    for tilt in [0.0, 1.5] {
        let short = Scanner { turn: 220.0, tilt, ..Scanner::cone(110, 80, 72) };
        let scan = short.write(&sandbox, balls.scan(short).values().to_vec());
        let report = sandbox.reconstruct(&format!("{scan} --solver fbp --rows 0:1")).1;
        let found = if let Tilt::Degrees(degrees) = report.options().unwrap().tilt { degrees } else { 0.0 };
        assert!((found - tilt).abs() < 0.1, "{found} for {tilt}");
    }
    let parallel = Scanner { source: None, tilt: 2.0, ..Scanner::cone(60, 80, 72) };
    let scan = parallel.write(&sandbox, balls.scan(parallel).values().to_vec());
    // A centre is that of the middle row, whichever rows are wanted.
    let report = sandbox.reconstruct(&format!("{scan} --solver fbp --rows 60:61 --center 35.5")).1;
    // At 2°, the ends of a row lie 1.2 rows from its middle.
    for (rows, runs_off) in [("0:1", true), ("79:80", true), ("1:2", false), ("0:8", false)] {
        assert_eq!(warns(&sandbox.reconstruct(&format!("{scan} --solver fbp --rows {rows}")).1, "run off"), runs_off);
    }
    assert!(matches!(report.options().unwrap().tilt, Tilt::Degrees(found) if (found - 2.0).abs() < 0.1));
}

#[test]
fn angles_of_the_wrong_sense_are_negated() {
    let (sandbox, scanner) = (Sandbox::new(), Scanner { source: Some(130.0), ..Scanner::cone(180, 24, 72) });
    let scan = scanner.write(&sandbox, Balls::scattered(3, 24, 72).scan(scanner).values().to_vec());
    let (right, report) = sandbox.reconstruct(&format!("{scan} --solver fbp"));
    let (mended, warned) = sandbox.reconstruct(&format!("{scan} --solver fbp --angles 0:-360"));
    assert!(
        report.warnings.is_empty() && warns(&warned, "other direction") && warned.doubts.is_empty(),
        "{:?}",
        warned.warnings
    );
    assert!(distance(&mended, &right) < 1e-5);
}
