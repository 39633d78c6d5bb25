//! Zingers, saturation, bad fields and unlit rows.

use rand::{RngExt, SeedableRng};
use tomogrid::{Array, Report};

use crate::discs::{Counts, Discs, error, turn};
use crate::sandbox::{Sandbox, distance, patch, warns};

const BINS: usize = 80;
const AXIS: f64 = 41.2;
const FBP: &str = "--solver fbp --center 41.2";

fn body() -> Discs {
    Discs::body(40.0, 1.0)
}

fn scan(views: usize, rows: usize, beam: impl Fn(Option<usize>, usize, usize) -> f64) -> Counts {
    Counts::new(&body().sinogram(&turn(views, 180.0), BINS, AXIS), [rows, BINS], beam)
}

fn run(counts: &Counts, flags: &str) -> (Array, Report) {
    let sandbox = Sandbox::new();
    sandbox.reconstruct(&format!("{} {flags}", counts.write(&sandbox)))
}

/// Adds light to the three rows of a frame, from this bin on.
fn spot(frames: &mut [f32], [frame, bin]: [usize; 2], light: f32, shape: [&[f32]; 3]) {
    for (row, shares) in shape.into_iter().enumerate() {
        let pixels = frames[(frame * 3 + row) * BINS + bin..].iter_mut();
        pixels.zip(shares).for_each(|(pixel, share)| *pixel += (light * share).round());
    }
}

#[test]
fn zingers_of_any_shape_leave_no_streaks() {
    for (views, flags) in [(100, ""), (100, "--bin 2"), (24, "")] {
        let (mut counts, flags) = (scan(views, 3, |_, _, _| 9000.0), format!("{FBP} {flags}"));
        let (clean, report) = run(&counts, &flags);
        assert_eq!(report.warnings, [""; 0]);
        spot(&mut counts.data, [0, 30], 20_000.0, [&[], &[1.0], &[]]);
        spot(&mut counts.data, [views - 1, 44], 20_000.0, [&[1.0; 5]; 3]);
        spot(&mut counts.data, [5, 0], 20_000.0, [&[1.0; 2], &[1.0; 3], &[]]);
        spot(&mut counts.data, [9, BINS - 1], 20_000.0, [&[], &[1.0], &[1.0]]);
        spot(
            &mut counts.data,
            [12, 36],
            15_000.0,
            [&[0.0, 0.1, 0.3, 0.1], &[0.1, 0.4, 1.0, 0.4, 0.1], &[0.0, 0.1, 0.3]],
        );
        spot(&mut counts.data, [17, 50], 4000.0, [&[1.0], &[0.0, 0.7, 0.8], &[0.0, 0.0, 0.0, 0.6]]);
        let (mended, report) = run(&counts, &flags);
        let (left, all) =
            (distance(&mended, &clean), distance(&run(&counts, &format!("{flags} --rings off")).0, &clean));
        assert!(left < 0.03 && left < 0.12 * all && warns(&report, "zingers"), "{views} {flags}: {left} of {all}");
    }
}

#[test]
fn small_pores_are_not_zingers() {
    let mut porous = body();
    porous.0[0][3] *= 2.0;
    porous.0.extend([[20.0, 8.0, 1.0, -0.05], [-6.0, -21.0, 0.7, -0.05], [3.0, 12.0, 1.5, -0.05]]);
    for (views, rows) in [(12, 1), (40, 3), (150, 1)] {
        let counts = Counts::new(&porous.sinogram(&turn(views, 180.0), BINS, AXIS), [rows, BINS], |_, _, _| 60_000.0);
        assert!(!warns(&run(&counts, FBP).1, "zingers"), "{views}");
    }
}

#[test]
fn spots_in_flats_and_darks_make_no_rings() {
    for frames in [1, 2, 10] {
        let mut counts = scan(60, 3, |_, _, bin| if bin == 22 { 12_000.0 } else { 9000.0 });
        counts.flats.truncate(frames * 3 * BINS);
        counts.darks.truncate(frames * 3 * BINS);
        let flags = format!("{FBP} --rings off");
        let clean = run(&counts, &flags).0;
        // The pixel with the high gain keeps it.
        assert!(error(&clean, &body().image(BINS)) < 0.2, "{frames}");
        spot(&mut counts.flats, [0, 33], 30_000.0, [&[0.2, 1.0, 0.5]; 3]);
        spot(&mut counts.darks, [0, 52], 3000.0, [&[], &[1.0, 1.0], &[1.0]]);
        let left = distance(&run(&counts, &flags).0, &clean);
        assert!(left < 0.05, "{frames}: {left}");
    }
}

#[test]
fn bad_flats_and_darks_are_left_out_and_named() {
    let (mut counts, frame) = (scan(60, 3, |_, _, _| 9000.0), 3 * BINS);
    let clean = run(&counts, FBP).0;
    let mut two_levels = counts.clone();
    two_levels.flats[6 * frame..].iter_mut().for_each(|value| *value *= 0.7);
    assert!(!warns(&run(&two_levels, FBP).1, "left out"));

    counts.flats[..frame].copy_from_slice(&counts.darks[..frame]);
    counts.flats[7 * frame..][..frame].copy_from_slice(&counts.data[..frame]);
    counts.darks[4 * frame..][..frame].iter_mut().for_each(|value| *value += 900.0);
    let (image, report) = run(&counts, FBP);
    assert!(warns(&report, "in it: frames 0, 7 (") && warns(&report, "light: frame 4 ("), "{:?}", report.warnings);
    assert!(distance(&image, &clean) < 0.02);
}

#[test]
fn saturation_is_named_with_its_share() {
    let mut counts = scan(60, 1, |_, _, _| 5000.0);
    counts.data.iter_mut().chain(&mut counts.flats).for_each(|value| *value = value.min(4095.0));
    let share = 100.0 * counts.data.iter().filter(|&&value| value == 4095.0).count() as f64 / (60 * BINS) as f64;
    let words = format!("{share:.1} % of the pixels in the views and 100.0 % in the flats are saturated at 4095: thin");
    assert!(warns(&run(&counts, FBP).1, &words));
    assert!(warns(&run(&scan(60, 1, |_, _, _| 65_300.0), FBP).1, "little harm"));
    assert_eq!(run(&scan(60, 1, |_, _, _| 63_000.0), FBP).1.warnings, [""; 0]);
}

#[test]
fn counts_are_told_from_line_integrals() {
    let sandbox = Sandbox::new();
    let said = |values: &[f32]| {
        sandbox.write("scan.npy", &[60, BINS], values.iter().copied());
        sandbox.ok(&format!("reconstruct scan.npy {FBP} -v -o result.npy")).stderr
    };
    let mut bordered = scan(60, 1, |_, _, _| 30_000.0).data;
    bordered.chunks_mut(BINS).for_each(|view| [0, 1, 2, BINS - 1].into_iter().for_each(|bin| view[bin] = 0.0));
    let words = said(&bordered);
    assert!(words.contains("as counts") && words.contains("--columns 3:79"), "{words}");
    assert!(error(&sandbox.read("result.npy"), &body().image(BINS)) < 0.15);

    let pipe = Discs(vec![[0.0, 0.0, 90.0, 0.01], [0.0, 0.0, 38.0, -0.009], [9.0, 4.0, 6.0, 0.01]]);
    let pipe = pipe.sinogram(&turn(60, 180.0), BINS, AXIS);
    assert!(said(&Counts::new(&pipe, [1, BINS], |_, _, _| 30_000.0).data).contains("the values as counts"));
    let tube = Discs(vec![[0.0, 0.0, 30.0, 9.0], [0.0, 0.0, 26.0, -9.0]]);
    for discs in [Discs::body(40.0, 300.0), Discs::body(70.0, 300.0), tube] {
        let rounded: Vec<f32> = discs.sinogram(&turn(60, 180.0), BINS, AXIS).iter().map(|v| v.round() as f32).collect();
        assert!(said(&rounded).contains("the values as attenuation"));
    }
}

#[test]
fn unlit_rows_steer_nothing_and_come_out_quiet() {
    let lit = run(&scan(60, 1, |_, _, _| 9000.0), "").1;
    for (band, leak) in [(5..25, 15.0), (11..13, 15.0), (11..13, 0.0)] {
        let counts = scan(60, 30, |_, row, _| if band.contains(&row) { 9000.0 } else { leak });
        let (image, report) = run(&counts, "--rows 1:2");
        assert!((report.center - AXIS).abs() < 0.2, "{band:?} {leak}: {}", report.center);
        assert!((0.5..2.0).contains(&(report.lambda / lit.lambda)), "{band:?} {leak}: {}", report.lambda);
        assert!(image.values().iter().all(|value| value.abs() < 1e-4), "{band:?} {leak}");
    }
}

#[test]
fn a_thin_object_is_found_between_the_usual_rows() {
    let (object, mut counts) =
        (scan(60, 1, |_, _, _| 400.0), Counts::new(&[0.0; 60 * BINS], [30, BINS], |_, _, _| 400.0));
    for (view, line) in object.data.chunks(BINS).enumerate() {
        counts.data[(view * 30 + 18) * BINS..][..BINS].copy_from_slice(line);
    }
    let report = run(&counts, "--solver fbp --rows 0:1").1;
    assert!((report.center - AXIS).abs() < 0.3 && !warns(&report, "unsure"), "{}", report.center);
}

#[test]
fn rays_without_a_photon_do_not_bias_a_dim_scan() {
    let (dense, mut random) = (Discs::body(40.0, 1.6), rand_pcg::Pcg64::seed_from_u64(5));
    // Each of 3000 photons has a small chance to be counted.
    let mut count = |p: &f64| (0..3000).filter(|_| random.random::<f64>() < 0.01 * (-p).exp()).count() as f32;
    let data = dense.sinogram(&turn(120, 180.0), BINS, AXIS).iter().map(&mut count).collect();
    let counts = Counts { rows: 1, bins: BINS, data, flats: vec![30.0; BINS], darks: vec![0.0; BINS] };
    let (image, report) = run(&counts, &format!("{FBP} --air 1"));
    let middle = |image: &Array| patch(image, 22, 22, 36);
    let truth = dense.image(BINS);
    assert!((middle(&image) / middle(&truth) - 1.0).abs() < 0.03, "{} {}", middle(&image), middle(&truth));
    assert!(!warns(&report, "zingers"), "{:?}", report.warnings);
}
