//! What a scanner's files state beyond the distances.

use super::*;

fn error(sandbox: &Sandbox, job: &str) -> (f64, tomogrid::Report) {
    let (volume, report) = sandbox.reconstruct(job);
    (distance(&halved(&volume), &halved(&mapped(&balls().volume(SHAPE[0], SHAPE[1]), |value| value / 0.2))), report)
}

#[test]
fn skyscans_thermal_shifts_are_used_with_the_signs_that_the_data_show() {
    let (sandbox, [rows, bins]) = (Sandbox::new(), SHAPE);
    sandbox.write_text("a/rock~01.log", SKYSCAN.replace("106", "90").replace("=2.0", "=4.0"));
    let (still, shift) =
        (counts(VIEWS, 4.0, 0.0), |view: usize| [view * 7 % 5, view % 3].map(|steps| steps as isize - 1));
    let pixel = |at: usize| {
        let (view, [columns, down]) = (at / bins / rows, shift(at / bins / rows));
        let row = (at / bins % rows).saturating_add_signed(down).min(rows - 1);
        still.values()[(view * rows + row) * bins + (at % bins).saturating_add_signed(columns).min(bins - 1)]
    };
    let moved = Array::new(still.shape(), (0..still.values().len()).map(pixel).collect()).unwrap();
    sandbox.write_frames(&moved, |view| format!("a/rock~01{view:08}.tif"));
    for (signs, reversed) in [([1, -1], 0), ([-1, -1], 1), ([-1, 1], 2)] {
        let line = |view: usize| format!("{view}, {}, {}\n", signs[0] * shift(view)[0], signs[1] * shift(view)[1]);
        sandbox.write_text("a/rock~01_TS.csv", format!("CURVE, Y1, Y2\n{}", String::from_iter((0..VIEWS).map(line))));
        let (error, report) = error(&sandbox, "a");
        let told = report.notes.iter().filter(|note| note.contains("the other sign (--align)")).count();
        assert!(error < 0.08 && told == reversed, "{signs:?}: {error} {:?}", report.notes);
    }
}

#[test]
fn skyscans_optical_axis_counts_from_the_bottom() {
    let sandbox = Sandbox::new();
    sandbox.write_text(&lay_out(&sandbox, "skyscan", 1.0), SKYSCAN.replace("=15.5", "=16"));
    assert_eq!(sandbox.reconstruct("skyscan --solver fbp").1.options().unwrap().center_row, Some(15.0));
}

#[test]
fn nikons_file_can_rule_its_table_out_and_a_small_tilt_is_named() {
    let sandbox = Sandbox::new();
    sandbox.write_text(
        &lay_out(&sandbox, "nikon", 1.0),
        NIKON.replace("Units=mm", "ObjectTilt=0.3") + "AngleFile_Use=False\n",
    );
    sandbox.write_text("nikon/rock.ang", "not angles");
    let (error, report) = error(&sandbox, "nikon");
    assert!(error < 0.08 && report.notes.iter().any(|note| note.contains("ObjectTilt")), "{error} {:?}", report.notes);
}

#[test]
#[ignore = "needs TOMOGRID_TEST_DATA"]
fn a_scanners_frames_are_intensities_without_any_flat() {
    let said = Sandbox::new().ok("info $DATA/vendor/zeiss").stdout;
    assert!(said.contains("bins of counts"), "{said}");
}
