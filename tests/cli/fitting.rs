//! What the calibration fits, and what it leaves alone. The scans are exact projections of balls and discs.

use rand::{RngExt, SeedableRng};
use rand_distr::{Distribution, Normal};
use tomogrid::{Align, Array, Report, Slant};

use crate::balls::{Balls, Scanner};
use crate::discs::{Counts, Discs, error, turn};
use crate::sandbox::{Sandbox, distance, noisy};

const BINS: usize = 96;
const AXIS: f64 = 48.6;
const FBP: &str = "--solver fbp --backend cpu";

fn body() -> Discs {
    Discs::body(48.0, 1.0)
}

fn noise(seed: u64, deviation: f64) -> impl FnMut() -> f64 {
    let (mut random, normal) = (rand_pcg::Pcg64::seed_from_u64(seed), Normal::new(0.0, deviation).unwrap());
    move || normal.sample(&mut random)
}

/// What the last report's settings make of a scan.
fn replay(sandbox: &Sandbox, scan: &str) -> Array {
    sandbox.ok(&format!("reconstruct {scan} --settings report.json --backend cpu -o again.npy --force"));
    sandbox.read("again.npy")
}

/// Reconstructs `[view, bin]` values, with some noise.
fn of_sinogram(values: &[f64], bins: usize, deviation: f64, flags: &str) -> (Array, Report) {
    let (sandbox, mut noise) = (Sandbox::new(), noise(1, deviation));
    sandbox.write("scan.npy", &[values.len() / bins, bins], values.iter().map(|value| (value + noise()) as f32));
    let (image, report) = sandbox.reconstruct(&format!("scan.npy {flags}"));
    assert!(replay(&sandbox, "scan.npy") == image, "a replay differs");
    (image, report)
}

fn says(report: &Report, words: &str) -> bool {
    report.notes.iter().chain(&report.warnings).any(|line| line.contains(words))
}

fn shifts(report: &Report) -> Vec<[f64; 2]> {
    if let Align::List(shifts) = report.options().unwrap().align { shifts } else { Vec::new() }
}

#[test]
fn drift_and_jitter_are_undone_for_every_beam_and_none_is_invented() {
    let (sandbox, balls) = (Sandbox::new(), Balls::scattered(3, 32, 56));
    for source in [None, Some(170.0)] {
        let scanner = Scanner { source, ..Scanner::cone(90, 32, 56) };
        let run = |place: &mut dyn FnMut(f64) -> [f64; 3]| {
            let view = |view: usize| {
                let ((sin, cos), [x, y, z]) =
                    ((4.0 * view as f64).to_radians().sin_cos(), place(view as f64 / 89.0 - 0.5));
                let seen = |&[a, b, c, radius, value]: &[f64; 5]| {
                    [(a + x) * cos + (b + y) * sin, (b + y) * cos - (a + x) * sin, c + z, radius, value]
                };
                Balls(balls.0.iter().map(seen).collect()).scan(Scanner { views: 1, ..scanner }).values().to_vec()
            };
            let scan = Array::new(&[90, 32, 56], (0..90).flat_map(view).collect()).unwrap();
            let job = format!("{} {FBP}", scanner.write(&sandbox, noisy(&scan, 0.003)));
            let (image, report) = sandbox.reconstruct(&job);
            assert!(replay(&sandbox, "scan.npy") == image);
            let left = sandbox.reconstruct(&format!("{job} --align off")).0;
            ([image, left].map(|image| distance(&image, &balls.volume(32, 56))), shifts(&report))
        };
        let ([steady, _], invented) = run(&mut |_| [0.0; 3]);
        assert!(invented.is_empty());
        let mut jump = noise(2, 1.0);
        for ([ours, left], _) in [run(&mut |time| [0.0, 0.0, 4.0 * time]), run(&mut |_| [jump(), jump(), jump()])] {
            assert!(ours < 1.4 * steady && left > 1.5 * steady, "{source:?}: {ours} and {left} for {steady}");
        }
    }
}

#[test]
fn a_rod_that_jumps_sideways_gets_no_shift_along_its_axis() {
    let (sandbox, mut jump, degrees) = (Sandbox::new(), noise(3, 1.5), turn(120, 180.0));
    let jumps: Vec<f64> = degrees.iter().map(|_| jump()).collect();
    let views = degrees.iter().zip(&jumps).flat_map(|(&angle, jump)| body().sinogram(&[angle], BINS, AXIS + jump));
    let scan = Counts::new(&views.collect::<Vec<_>>(), [16, BINS], |_, _, _| 2e4).write(&sandbox);
    for flags in ["", "--align auto"] {
        let found = shifts(&sandbox.reconstruct(&format!("{scan} {FBP} {flags}")).1);
        let left: Vec<f64> = found.iter().zip(&jumps).map(|(shift, jump)| shift[0] + jump).collect();
        // A sinusoid only moves the image.
        assert!(left.len() == 120 && left.windows(2).all(|pair| (pair[1] - pair[0]).abs() < 0.25), "{left:?}");
        assert!(found.iter().all(|shift| shift[1] == 0.0));
    }
}

#[test]
fn a_slanted_detector_and_the_row_that_faces_the_source_are_found() {
    let (sandbox, balls, far) = (Sandbox::new(), Balls::scattered(4, 64, 64), 110.0);
    let scanner = Scanner { source: Some(far), ..Scanner::cone(96, 64, 64) };
    let run = |degrees: [f64; 2], row: f64| {
        let [(yaw_sin, yaw_cos), (pitch_sin, pitch_cos)] = degrees.map(|angle| angle.to_radians().sin_cos());
        let ray = |at: usize| {
            let (a, b) = ((at % 64) as f64 - 31.5, (at / 64 % 64) as f64 - row);
            let way =
                [a * yaw_cos - b * yaw_sin * pitch_sin, far + a * yaw_sin + b * yaw_cos * pitch_sin, b * pitch_cos];
            let (sin, cos) = (3.75 * (at / 4096) as f64).to_radians().sin_cos();
            let chord = |&[x, y, z, radius, value]: &[f64; 5]| {
                let to = [x * cos + y * sin, y * cos - x * sin + far, z];
                let dot = |a: [f64; 3], b: [f64; 3]| a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
                2.0 * value * (radius * radius - dot(to, to) + dot(to, way).powi(2) / dot(way, way)).max(0.0).sqrt()
            };
            balls.0.iter().map(chord).sum::<f64>() as f32
        };
        let (image, report) =
            sandbox.reconstruct(&format!("{} {FBP}", scanner.write(&sandbox, (0..96 * 4096).map(ray))));
        assert!(replay(&sandbox, "scan.npy") == image);
        (distance(&image, &balls.volume(64, 64)), report.options().unwrap())
    };
    let (true_one, options) = run([0.0; 2], 31.5);
    assert_eq!((options.slant, options.center_row), (Slant::Off, None));
    let (slanted, options) = run([6.0, 8.0], 31.5);
    assert!(slanted < 1.4 * true_one, "{slanted} for {true_one}: {:?}", options.slant);
    let options = run([0.0; 2], 36.0).1;
    assert!(options.center_row.is_some_and(|row| (row - 36.0).abs() < 0.7), "{:?}", options.center_row);
}

#[test]
fn any_span_and_bursts_are_found_and_a_wrong_span_is_named() {
    let truth = body().image(BINS);
    let bursts: Vec<f64> = turn(100, 180.0).iter().flat_map(|&angle| [angle; 3]).collect();
    for (degrees, words) in [
        (turn(200, 230.0), "0:230"),
        (turn(300, 540.0), "0:540"),
        (turn(400, 750.0), "0:750"),
        (bursts, "3 frames at each"),
    ] {
        let (image, report) = of_sinogram(&body().sinogram(&degrees, BINS, AXIS), BINS, 0.003, FBP);
        assert!(says(&report, words) && error(&image, &truth) < 0.08, "{:?}", report.notes);
    }
    let sandbox = Sandbox::new();
    sandbox.write(
        "scan.npy",
        &[200, BINS],
        body().sinogram(&turn(200, 400.0), BINS, AXIS).iter().map(|&value| value as f32),
    );
    assert!(sandbox.ok("info scan.npy --angles 0:360").stderr.contains("give --angles 0:400"));
}

#[test]
fn slits_are_left_out_and_the_rim_of_an_object_is_not() {
    let rod = Discs::body(36.0, 1.0);
    let clean = rod.sinogram(&turn(120, 180.0), BINS, AXIS);
    let light = |bin: usize| 200.0 + 2000.0 * (1.0 + (bin.min(BINS - 1 - bin) as f64 - 6.0).tanh());
    let counts: Vec<f64> = clean.iter().enumerate().map(|(at, value)| light(at % BINS) * (-value).exp()).collect();
    let (image, report) = of_sinogram(&counts, BINS, 10.0, FBP);
    assert!((report.center - AXIS).abs() < 0.1 && error(&image, &rod.image(BINS)) < 0.1, "{:?}", report.notes);
    for wall in [1.0, 2.0, 4.0, 8.0] {
        let tube = Discs(vec![[0.0, 0.0, 40.0, 9.0], [0.0, 0.0, 40.0 - wall, -8.0]]);
        assert!(
            !says(&of_sinogram(&tube.sinogram(&turn(60, 180.0), BINS, AXIS), BINS, 0.1, FBP).1, "shadow"),
            "{wall}"
        );
    }
}

#[test]
fn columns_and_a_range_of_views_are_those_of_a_cut_scan() {
    let whole = Discs::body(30.0, 1.0).sinogram(&turn(120, 360.0), BINS, AXIS);
    let cut: Vec<f64> = whole.chunks(BINS).take(60).flat_map(|view| &view[10..80]).copied().collect();
    let (image, report) =
        of_sinogram(&whole, BINS, 0.0, &format!("{FBP} --angles 0:360 --columns 10:80 --view-range 0:60"));
    let (expected, of_cut) = of_sinogram(&cut, 70, 0.0, &format!("{FBP} --angles 0:180"));
    assert!(distance(&image, &expected) < 1e-4 && (report.center - of_cut.center - 10.0).abs() < 1e-6);
    let sandbox = Sandbox::with_scan("bone --size 16", 12);
    sandbox.refused("reconstruct scan.npy --columns 4:17 -o a.npy", &["--columns 4:17", "16 columns"]);
    sandbox.refused("reconstruct scan.npy --view-range 5:5 -o a.npy", &["--view-range 5:5", "12 views"]);
    sandbox.refused("reconstruct scan.npy --columns 4:12 --center 2 -o a.npy", &["from 4 to 11"]);
}

#[test]
fn an_offset_and_another_order_of_the_axes_are_noticed() {
    let (clean, truth) = (body().sinogram(&turn(120, 180.0), BINS, AXIS), body().image(BINS));
    let raised: Vec<f64> = clean.iter().map(|value| value + 0.7).collect();
    let on_its_side: Vec<f64> = (0..clean.len()).map(|at| clean[at % 120 * BINS + at / 120]).collect();
    for (values, width) in [(raised, BINS), (on_its_side, 120)] {
        let (image, report) = of_sinogram(&values, width, 0.003, FBP);
        assert!(error(&image, &truth) < 0.08, "{:?}", report.notes);
    }
    let (sandbox, scanner) = (Sandbox::new(), Scanner { source: None, turn: 180.0, ..Scanner::cone(60, 32, 48) });
    let scan = Balls::scattered(1, 32, 48).scan(scanner);
    let expected = sandbox.reconstruct(&format!("{} {FBP}", scanner.write(&sandbox, scan.values().to_vec()))).0;
    let lines = (0..32 * 60).flat_map(|line| &scan.values()[(line % 60 * 32 + line / 60) * 48..][..48]);
    sandbox.write("rows.npy", &[32, 60, 48], lines.copied());
    assert!(sandbox.reconstruct(&format!("rows.npy {FBP}")).0 == expected);
    assert!(replay(&sandbox, "rows.npy") == expected);
}

#[test]
fn flats_among_the_views_are_used_and_spoilt_views_are_left_out() {
    let (clean, truth) = (body().sinogram(&turn(120, 180.0), BINS, AXIS), body().image(BINS));
    let beam = |at: usize| 2e4 * (1.0 + 0.1 * (0.4 * (at % BINS) as f64).sin());
    let counts =
        |values: Vec<f64>| Vec::from_iter(values.iter().enumerate().map(|(at, value)| beam(at) * (-value).exp()));
    let (flats, (first, second)) = (&[0.0; 3 * BINS][..], clean.split_at(60 * BINS));
    let (image, report) = of_sinogram(&counts([flats, first, flats, second, flats].concat()), BINS, 20.0, FBP);
    assert!(says(&report, "frames 0 to 2, 63 to 65, 126 to 128") && error(&image, &truth) < 0.08, "{:?}", report.notes);

    let mut spoilt = [&clean[..], &clean[119 * BINS..].repeat(12)].concat();
    spoilt[30 * BINS..][..40].iter_mut().for_each(|value| *value += 3.0);
    let counts: Vec<f64> = spoilt.iter().map(|value| 2e4 * (-value).exp()).collect();
    let report = of_sinogram(&counts, BINS, 20.0, &format!("{FBP} --angles 0:198")).1;
    assert!(says(&report, "frames 30, 120 to 131,"), "{:?}", report.warnings);
}

#[test]
fn an_interior_scan_trusts_its_flats() {
    let (sandbox, mut random) = (Sandbox::new(), rand_pcg::Pcg64::seed_from_u64(5));
    let mut rock = vec![[4.0, -3.0, 96.0, 0.007]];
    while rock.len() < 150 {
        let [x, y, radius] = [-90.0..90.0, -90.0..90.0, 2.0..5.0].map(|range| random.random_range::<f64, _>(range));
        let is_free = rock[1..].iter().all(|pore| (pore[0] - x).hypot(pore[1] - y) > pore[2] + radius);
        rock.extend((is_free && x.hypot(y) < 85.0).then_some([x, y, radius, -0.007]));
    }
    let rock = Discs(rock);
    let scan = Counts::new(&rock.sinogram(&turn(150, 180.0), BINS, 47.5), [2, BINS], |_, _, _| 5e3).write(&sandbox);
    let (image, report) = sandbox.reconstruct(&format!("{scan} {FBP}"));
    let middle = |image: &Array| (24..72).flat_map(|row| &image.values()[row * BINS + 24..][..48]).sum::<f32>();
    assert!(
        (middle(&image) / middle(&rock.image(BINS)) - 1.0).abs() < 0.1 && shifts(&report).is_empty(),
        "{:?}",
        report.notes
    );
}

#[test]
fn a_moved_pattern_and_missing_flats_leave_no_rings_and_a_level_plate_stays() {
    let (sandbox, clean) = (Sandbox::new(), body().sinogram(&turn(120, 180.0), BINS, AXIS));
    let run = |beam: &dyn Fn(Option<usize>, usize, usize) -> f64, rows: usize, has_flats: bool| {
        let scan = Counts::new(&clean, [rows, BINS], beam).write(&sandbox);
        sandbox.reconstruct(&format!("{} {FBP}", if has_flats { scan } else { "counts.npy --dark darks.npy" })).0
    };
    let pattern = |bin: f64| 3e4 * (1.0 + 0.08 * (0.45 * bin).sin() + 0.06 * (0.27 * bin + 1.0).sin());
    let [still, moved] =
        [0.0, 1.0].map(|by| run(&|view, _, bin| pattern(bin as f64 + view.map_or(by, |_| 0.0)), 3, true));
    let [still, moved] = [still, moved].map(|image| error(&image, &body().image(BINS)));
    assert!(moved < 1.25 * still, "{moved} for {still}: {:?}", sandbox.report("report.json").notes);

    let mut gain = noise(6, 0.02);
    let [pixels, rows] = [32 * BINS, 32].map(|count| Vec::from_iter((0..count).map(|_| gain())));
    let plate = |view: Option<usize>, row: usize, bin: usize| {
        let chord = 2.0 * (900.0 - (bin as f64 - AXIS).powi(2)).max(0.0).sqrt();
        4e4 * (-0.01 * chord * f64::from(view.is_some() && row == 16)).exp()
    };
    let even = run(&plate, 32, true);
    let uneven = run(&|view, row, bin| plate(view, row, bin) * (1.0 + pixels[row * BINS + bin] + rows[row]), 32, false);
    let level = |image: &Array, row: usize| image.values()[row * BINS * BINS..][..BINS * BINS].iter().sum::<f32>();
    let kept = (level(&uneven, 16) - level(&uneven, 15)) / (level(&even, 16) - level(&even, 15));
    assert!(distance(&uneven, &even) < 0.12 && (kept - 1.0).abs() < 0.15, "{} {kept}", distance(&uneven, &even));
}

#[test]
fn spots_go_and_a_crack_and_a_wire_on_the_axis_stay() {
    let mut discs = body();
    discs.0.extend((0..20).map(|k| [f64::from(k) - 25.0, -12.0, 0.6, -0.02]));
    let (clean, mut random) = (discs.sinogram(&turn(180, 180.0), BINS, AXIS), rand_pcg::Pcg64::seed_from_u64(7));
    let mut spotted = clean.clone();
    for _ in 0..30 {
        let (view, bin) = (random.random_range(2..178usize), random.random_range(20..76usize));
        (0..9).for_each(|k| spotted[(view + k / 3 - 1) * BINS + bin + k % 3 - 1] -= if k == 4 { 0.9 } else { 0.5 });
    }
    let [(steady, quiet), (mended, _)] =
        [clean, spotted].map(|values| of_sinogram(&values, BINS, 0.005, "--backend cpu"));
    assert!(!says(&quiet, "masked") && error(&mended, &discs.image(BINS)) < 1.5 * error(&steady, &discs.image(BINS)));

    let (sandbox, wire) =
        (Sandbox::new(), Discs(vec![[0.0, 0.0, 36.0, 0.01], [10.0, 7.0, 8.0, 0.005], [0.0, 0.0, 0.75, 0.2]]));
    let scan = Counts::new(&wire.sinogram(&turn(120, 180.0), BINS, 48.0), [1, BINS], |_, _, _| 3e4).write(&sandbox);
    let excess = |image: &Array| {
        (44..52).flat_map(|row| &image.values()[row * BINS + 44..][..8]).map(|value| value - 0.01).sum::<f32>()
    };
    assert!(excess(&sandbox.reconstruct(&format!("{scan} {FBP}")).0) > 0.8 * excess(&wire.image(BINS)));
}

#[test]
fn a_usual_run_says_little_and_confirmed_angles_are_not_blamed() {
    let (sandbox, degrees) = (Sandbox::new(), turn(120, 360.0));
    let scan = Counts::new(&body().sinogram(&degrees, BINS, AXIS), [3, BINS], |_, _, _| 2e4).write(&sandbox);
    let [short, long] =
        ["", "-v"].map(|flag| sandbox.ok(&format!("reconstruct {scan} {flag} -o a.npy --report a.json")).stderr);
    assert!(short.lines().count() <= 5 && short.starts_with("no angles were given: the data fit"), "{short}");
    assert_eq!(long.lines().count(), sandbox.report("a.json").notes.len() + 1);

    // Opposite rays agree, but no object has these projections.
    let mut values = body().sinogram(&degrees, BINS, AXIS);
    values
        .iter_mut()
        .enumerate()
        .for_each(|(at, value)| *value *= 1.0 + 0.5 * (6.0 * degrees[at / BINS]).to_radians().cos());
    let report = of_sinogram(&values, BINS, 0.003, "--angles 0:360 --backend cpu").1;
    assert!(
        !report.doubts.is_empty() && report.doubts.iter().all(|doubt| !doubt.contains("--angles")),
        "{:?}",
        report.doubts
    );

    let pipe = Discs(vec![[0.0, 0.0, 70.0, 0.01], [0.0, 0.0, 55.0, -0.01], [10.0, 5.0, 8.0, 0.01]])
        .sinogram(&degrees, BINS, AXIS);
    let report = of_sinogram(&Vec::from_iter(pipe.iter().map(|value| (-value).exp())), BINS, 0.003, FBP).1;
    assert!(report.doubts.iter().any(|doubt| doubt.contains("--input-kind")));
}

#[test]
fn awkward_objects_get_no_correction() {
    let winding = |k: u32| {
        let (angle, radius) = (0.015 * f64::from(k), 6.0 + 0.015 * f64::from(k) * 4.0 / std::f64::consts::TAU);
        [radius * angle.cos(), radius * angle.sin(), 1.0, 0.0002 * radius]
    };
    let plate = (0..70).map(|k| [f64::from(k) - 35.0, 3.0, 2.0, 0.01]);
    let objects = [Discs((0..3000).map(winding).collect()), Discs(plate.collect()), Discs(vec![[25.0, 9.0, 1.0, 0.3]])];
    for (sandbox, discs) in objects.into_iter().map(|discs| (Sandbox::new(), discs)) {
        let scan =
            Counts::new(&discs.sinogram(&turn(180, 360.0), BINS, AXIS), [1, BINS], |_, _, _| 2e4).write(&sandbox);
        let job = format!("{scan} --angles 0:360 --center {AXIS} {FBP}");
        let (plain, (ours, report)) =
            (sandbox.reconstruct(&format!("{job} --rings off --align off")).0, sandbox.reconstruct(&job));
        assert!(
            distance(&ours, &plain) < 0.05 && report.warnings.is_empty(),
            "{} {:?}",
            distance(&ours, &plain),
            report.warnings
        );
    }
}
