//! The automatic choices.

use crate::sandbox::{Sandbox, distance, noisy, warns};

#[test]
fn the_automatic_weight_is_near_the_best() {
    for (phantom, views, noise) in
        [("bone", 60, 0.002), ("bone", 60, 0.02), ("shepp-logan", 40, 0.01), ("shepp-logan", 120, 0.03)]
    {
        let sandbox = Sandbox::with_scan(&format!("{phantom} --size 160"), views);
        sandbox.write("noisy.npy", &[views, 160], noisy(&sandbox.read("scan.npy"), noise));
        let decibels = |flags: &str| {
            -20.0 * distance(&sandbox.reconstruct(&format!("noisy.npy {flags}")).0, &sandbox.read("truth.npy")).log10()
        };
        let default = decibels("");
        let (minimiser, report) = (decibels("--guard off"), sandbox.report("report.json"));
        let (kind, lambda, rho) = (report.options().unwrap().regularizer, report.lambda, report.rho);
        let best = [0.25, 0.5, 2.0, 4.0]
            .map(|factor| decibels(&format!("--regularizer {kind} --rho {rho} --lambda {}", factor * lambda)))
            .into_iter()
            .fold(minimiser, f64::max);
        assert!(
            default.min(minimiser) > best - 0.5 && default > decibels("--solver fbp") + 3.0,
            "{phantom} {views} {noise}: {default} {minimiser} {best}"
        );
        assert_eq!(sandbox.reconstruct("noisy.npy --sharpness 1 --iterations 0").1.lambda, lambda / 2.0);
    }
}

#[test]
fn the_centre_is_found_for_half_and_whole_turns() {
    let sandbox = Sandbox::with_scan("bone --size 128", 1);
    for (views, end, bins, center) in
        [(20, 180, 160, 86.3), (300, 180, 160, 70.5), (45, 360, 160, 77.8), (200, 360, 80, 14.2), (300, 180, 80, 43.6)]
    {
        sandbox.ok(&format!(
            "project truth.npy --views {views} --angles 0:{end} --bins {bins} --center {center} -o scan.npy"
        ));
        sandbox.write("noisy.npy", &[views, bins], noisy(&sandbox.read("scan.npy"), 0.01));
        let report = sandbox.reconstruct(&format!("noisy.npy --angles 0:{end} --solver fbp")).1;
        assert!(
            (report.center - center).abs() < 0.25 && !warns(&report, "unsure"),
            "{views} over {end}: {}",
            report.center
        );
    }
    sandbox.ok("project truth.npy --views 30 --angles 0:40 --bins 70 -o scan.npy");
    assert!(warns(&sandbox.reconstruct("scan.npy --angles 0:40 --solver fbp").1, "unsure"));
}

#[test]
fn stripes_go_and_a_tube_on_the_axis_stays() {
    let sandbox = Sandbox::new();
    let tube = |at: usize| match ((at / 128) as f32 - 63.5).hypot((at % 128) as f32 - 63.5) {
        57.0.. => 0.0,
        53.0.. => 1.0,
        _ => 0.3,
    };
    sandbox.write("truth.npy", &[128, 128], (0..128 * 128).map(tube));
    sandbox.ok("project truth.npy --views 120 --center 60.7 -o scan.npy");
    let mut data = noisy(&sandbox.read("scan.npy"), 0.002);
    let image = |data: &[f32], flags: &str| {
        sandbox.write("data.npy", &[120, 128], data.to_vec());
        sandbox.reconstruct(&format!("data.npy --center 60.7 --solver fbp {flags}")).0
    };
    let clean = image(&data, "--rings off");
    assert!(distance(&image(&data, ""), &clean) < 0.01);
    for (bin, offset) in [(30, 0.8), (47, -0.6), (80, 0.7), (81, 0.7)] {
        data[bin..].iter_mut().step_by(128).for_each(|value| *value += offset);
    }
    assert!(distance(&image(&data, ""), &clean) < 0.3 * distance(&image(&data, "--rings off"), &clean));
}

#[test]
fn a_sweep_is_one_picture_of_different_tiles() {
    let sandbox = Sandbox::with_scan("bone --size 48", 30);
    for what in ["center", "lambda"] {
        sandbox.ok(&format!("sweep {what} scan.npy --count 4 --step 3 -o sheet.png"));
        let sheet = image::open(sandbox.path("sheet.png")).unwrap();
        let tile = |left: u32| sheet.crop_imm(left, 40, 300, 300).into_luma8();
        assert!(sheet.width() == 644 && tile(0) != tile(324), "{what}");
    }
}

#[test]
fn a_jump_in_the_objective_is_not_called_convergence() {
    let sandbox = Sandbox::with_scan("bone --size 32", 20);
    let run = sandbox.reconstruct("scan.npy --data-term poisson --min none").1.runs.remove(0);
    let least = run.history.iter().rev().take(11).fold(f64::MAX, |least, iteration| least.min(iteration.objective));
    assert!(run.stop != tomogrid::Stop::Converged || run.history.last().unwrap().objective <= 2.0 * least);
}

#[test]
fn a_short_arc_converges() {
    let sandbox = Sandbox::with_scan("shepp-logan --size 128", 1);
    sandbox.ok("project truth.npy --views 60 --angles 0:60 --photons 1e5 -o scan.npy");
    let report = sandbox.reconstruct("scan.npy --angles 0:60 --center middle").1;
    assert_eq!(report.runs[0].stop, tomogrid::Stop::Converged);
}

#[test]
fn data_that_no_image_fits_get_a_warning() {
    let sandbox = Sandbox::with_scan("shepp-logan --size 64", 90);
    let data = noisy(&sandbox.read("scan.npy"), 0.01);
    sandbox.write("noisy.npy", &[90, 64], data.iter().copied());
    sandbox.write("negated.npy", &[90, 64], data.iter().map(|value| -value));
    for (scan, poor) in [("noisy.npy", false), ("negated.npy", true), ("noisy.npy --angles 0:360", true)] {
        assert_eq!(warns(&sandbox.reconstruct(scan).1, "fits the data badly"), poor, "{scan}");
    }
}
