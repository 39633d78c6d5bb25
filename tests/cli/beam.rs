//! A beam that is uneven, drifts or is lost.

use rand::{RngExt, SeedableRng};
use tomogrid::Array;

use crate::discs::{Counts, DARK, Discs, error, turn};
use crate::sandbox::{Sandbox, patch};

const BINS: usize = 80;
const VIEWS: usize = 100;
const PHOTONS: f64 = 30_000.0;
const FBP: &str = "--solver fbp --center middle";
const CORRECTED: &str = "corrected, judging by the scan";

fn views_of(discs: &Discs) -> Vec<f64> {
    discs.sinogram(&turn(VIEWS, 180.0), BINS, 39.5)
}

/// `beam` is the share of the flats' beam at a view and a place between −1 and 1.
fn scan(sinogram: &[f64], beam: impl Fn(usize, f64) -> f64) -> Counts {
    Counts::new(sinogram, [2, BINS], |view, _, bin| {
        PHOTONS * view.map_or(1.0, |view| beam(view, bin as f64 / 39.5 - 1.0))
    })
}

/// The image, and what was said.
fn run(counts: &Counts, flags: &str) -> (Array, String) {
    let sandbox = Sandbox::new();
    let said = sandbox.ok(&format!("reconstruct {} {flags} -o result.npy", counts.write(&sandbox))).stderr;
    (sandbox.read("result.npy"), said)
}

/// Between −1 and 1, and new in every view.
fn jitter(view: usize) -> f64 {
    2.0 * rand_pcg::Pcg64::seed_from_u64(7919 * view as u64 + 1).random::<f64>() - 1.0
}

fn wide(density: f64) -> Discs {
    let mut discs = Discs::body(40.0, 0.5);
    discs.0[0] = [3.0, -2.0, 62.0, density / 40.0];
    discs
}

#[test]
fn a_beam_that_varies_or_is_uneven_is_corrected() {
    let discs = Discs::body(40.0, 0.4);
    let (sinogram, truth) = (views_of(&discs), discs.image(BINS));
    type Beam = fn(usize, f64) -> f64;
    let beams: [(&str, Beam); 6] = [
        ("flicker", |view, _| 1.0 + 0.15 * jitter(view)),
        ("decay", |view, _| 1.0 - 0.004 * view as f64),
        ("refill", |view, _| 1.1 - 0.008 * (view % 37) as f64),
        ("tilt", |_, place| 0.9 + 0.1 * place),
        ("vignetting", |_, place| (-0.25 * place * place).exp()),
        ("all", |view, place| (0.8 + 0.05 * jitter(view)) * (1.0 - 0.15 * place * place + 0.05 * place)),
    ];
    for (name, beam) in beams {
        let counts = scan(&sinogram, beam);
        // The same photons, divided by the true beam.
        let mut known = counts.clone();
        for (at, count) in known.data.iter_mut().enumerate() {
            *count =
                ((f64::from(*count) - DARK) / beam(at / (2 * BINS), (at % BINS) as f64 / 39.5 - 1.0) + DARK) as f32;
        }
        let steady = error(&run(&known, "--air 1 --rings off --guard off").0, &truth);
        let (image, said) = run(&counts, "--rings off --guard off");
        let (found, left) = (error(&image, &truth), error(&run(&counts, "--air 1 --rings off --guard off").0, &truth));
        assert!(found < 1.1 * steady && left > 1.2 * steady, "{name}: {found} and {left} for {steady}");
        assert!(said.matches("level in air").count() == 1 && !said.contains("warning"), "{name}: {said}");
    }
}

#[test]
fn a_faint_object_keeps_its_value_whatever_the_level() {
    let sinogram = views_of(&Discs(vec![[2.0, -1.0, 27.0, 0.002]]));
    for level in [1.1, 0.985, 0.8, 0.2] {
        let found = patch(&run(&scan(&sinogram, |_, _| level), FBP).0, 28, 28, 24);
        assert!((found / 0.002 - 1.0).abs() < 0.05, "{level}: {found}");
    }
}

#[test]
fn the_object_is_never_taken_for_the_beam() {
    let tube = Discs(vec![[0.0, 0.0, 37.0, 0.01], [0.0, 0.0, 33.0, -0.01]]);
    let filling = Discs(vec![[0.0, 0.0, 38.5, 0.001]]);
    let plate = (0..VIEWS * BINS).map(|at| (0.3 / ((at / BINS) as f64 * 1.8).to_radians().cos().abs()).min(5.0));
    let objects = [Discs::body(40.0, 1.0), Discs::body(40.0, 0.004), tube, filling, wide(0.03), wide(0.5)];
    for (index, sinogram) in objects.iter().map(views_of).chain([plate.collect()]).enumerate() {
        let said = run(&scan(&sinogram, |_, _| 1.0), FBP).1;
        assert!(!said.contains(CORRECTED) && !said.contains("lost"), "{index}: {said}");
    }
}

#[test]
fn a_wide_object_loses_its_flicker_and_keeps_its_value() {
    let (sinogram, truth) = (views_of(&wide(0.5)), wide(0.5).image(BINS));
    let steady = error(&run(&scan(&sinogram, |_, _| 1.0), FBP).0, &truth);
    let (image, said) = run(&scan(&sinogram, |view, _| 1.0 + 0.1 * jitter(view)), FBP);
    assert!(said.contains("from view to view") && said.contains("wider than the detector"), "{said}");
    assert!(error(&image, &truth) < 1.15 * steady, "{} for {steady}", error(&image, &truth));
}

#[test]
fn lost_views_are_left_out_and_named() {
    let discs = Discs::body(40.0, 1.0);
    let (sinogram, truth) = (views_of(&discs), discs.image(BINS));
    let clean = scan(&sinogram, |_, _| 1.0);
    let steady = error(&run(&clean, "").0, &truth);
    let ending = |value: &dyn Fn(usize) -> f32| {
        let mut counts = clean.clone();
        (96 * 2 * BINS..counts.data.len()).for_each(|at| counts.data[at] = value(at % (2 * BINS)));
        counts
    };
    let gap = |share: f64| scan(&sinogram, |view, _| if (20..24).contains(&view) || view == 70 { share } else { 1.0 });
    for (counts, flags, frames) in [
        (gap(0.0), "", "frames 20 to 23, 70,"),
        (gap(0.02), "--air 1", "frames 20 to 23, 70,"),
        (ending(&|_| 0.0), "", "frames 96 to 99,"),
        (ending(&|_| DARK as f32), "", "frames 96 to 99,"),
        (ending(&|_| f32::NAN), "", "frames 96 to 99,"),
        (ending(&|at| clean.data[95 * 2 * BINS + at]), "", "frames 96 to 99,"),
    ] {
        let (image, said) = run(&counts, flags);
        assert!(said.contains(frames) && !said.contains("wider") && !said.contains("badly"), "{said}");
        assert!(error(&image, &truth) < 1.5 * steady, "{frames} {} for {steady}", error(&image, &truth));
    }
    // The numbers are the file's, whichever way the scan turned.
    let said = run(&gap(0.0), &format!("{FBP} --angles 180:0 --view-step 2")).1;
    assert!(said.contains("frames 20 to 22, 70,"), "{said}");
}

#[test]
fn dim_views_count_for_less() {
    let discs = Discs::body(40.0, 0.05);
    let counts = scan(&views_of(&discs), |view, _| if view % 5 < 2 { 0.12 } else { 1.0 });
    let [weighted, plain] = ["", "--weights off"]
        .map(|flags| error(&run(&counts, &format!("--center middle {flags}")).0, &discs.image(BINS)));
    assert!(weighted < 0.95 * plain, "{weighted} {plain}");
}

#[test]
fn the_level_is_recorded_only_if_it_repeats_the_result() {
    let (sandbox, sinogram) = (Sandbox::new(), views_of(&Discs::body(40.0, 1.0)));
    for (decay, is_recorded) in [(0.0, true), (0.002, false)] {
        let files = scan(&sinogram, |view, _| 1.0 - decay * view as f64).write(&sandbox);
        let image = sandbox.reconstruct(&format!("{files} {FBP}")).0;
        let report: serde_json::Value =
            serde_json::from_str(&std::fs::read_to_string(sandbox.path("report.json")).unwrap()).unwrap();
        let air = report["settings"]["air"].as_f64();
        let flag = air.map_or(String::new(), |air| format!("--air {air}"));
        assert_eq!(air.is_some(), is_recorded);
        assert_eq!(sandbox.reconstruct(&format!("{files} {FBP} {flag}")).0.values(), image.values());
    }
}

#[test]
#[ignore = "needs TOMOGRID_TEST_DATA"]
fn the_faint_drop_keeps_its_contrast_inside_a_holder() {
    let sandbox = Sandbox::new();
    let contrast = |flags: &str| {
        let scan = "$DATA/tiff-folder --angles -88.2:91.8 --endpoint --rows 55:56 --center 86";
        let image = sandbox.reconstruct(&format!("{scan} {flags}")).0;
        let ring = |radius: f64| {
            let at =
                |angle: f64| [70.0 + radius * angle.sin(), 69.0 + radius * angle.cos()].map(|place| place as usize);
            (0..63)
                .map(|step| at(f64::from(step) / 10.0))
                .map(|[row, column]| patch(&image, row, column, 4))
                .sum::<f64>()
        };
        // Just inside its wall, and just outside.
        ring(35.0) - ring(47.0)
    };
    let [found, fbp, uncorrected] = ["", "--solver fbp", "--solver fbp --air 0.7"].map(contrast);
    // The holder's bowl takes some contrast from an FBP that has no baseline.
    assert!((found / fbp - 1.0).abs() < 0.1 && found > uncorrected, "{found} for {fbp} and {uncorrected}");
}
