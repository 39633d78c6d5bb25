//! Tilt series of balls, with exact projections: their values, their jitter and their slabs.

use tomogrid::{Align, Array, AxisDirection, Tilt};

use crate::balls::Balls;
use crate::sandbox::{Sandbox, distance, mapped, mean, noisy, transposed, warns};

const VIEWS: usize = 41;
const ANGLES: &str = "--angles -60:60 --endpoint";

fn angle(view: usize) -> f64 {
    (3.0 * view as f64 - 60.0).to_radians()
}

/// Each frame needs its shift to be in place, and the axis then tilts by `degrees`.
fn series(balls: &Balls, [rows, bins]: [usize; 2], shifts: &[[f64; 2]], degrees: f64) -> Array {
    let (mut values, (sin, cos)) = (vec![0.0; VIEWS * rows * bins], degrees.to_radians().sin_cos());
    for ((view, frame), shift) in values.chunks_mut(rows * bins).enumerate().zip(shifts) {
        for &[x, y, z, radius, value] in &balls.0 {
            let out = x * angle(view).cos() + y * angle(view).sin();
            let bin = out * cos + z * sin + (bins - 1) as f64 / 2.0 - shift[0];
            let row = z * cos - out * sin + (rows - 1) as f64 / 2.0 - shift[1];
            let near = |at: f64, length: usize| (at - radius) as usize..length.min((at + radius + 2.0) as usize);
            for (r, b) in near(row, rows).flat_map(|r| near(bin, bins).map(move |b| (r, b))) {
                let half_chord =
                    (radius * radius - (r as f64 - row).powi(2) - (b as f64 - bin).powi(2)).max(0.0).sqrt();
                frame[r * bins + b] += (2.0 * value * half_chord) as f32;
            }
        }
    }
    Array::new(&[VIEWS, rows, bins], values).unwrap()
}

/// Four pixels each way, without the part that only moves the volume.
fn jitter(seed: u64) -> Vec<[f64; 2]> {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut shifts: Vec<[f64; 2]> =
        (0..VIEWS).map(|_| [(); 2].map(|()| 4.0 * ((0..12).map(|_| random.f64()).sum::<f64>() - 6.0))).collect();
    for (axis, mode) in [(0, f64::cos as fn(f64) -> f64), (0, f64::sin), (1, |_| 1.0)] {
        let sum = |of: &dyn Fn(usize) -> f64| (0..VIEWS).map(|view| of(view) * mode(angle(view))).sum::<f64>();
        let share = sum(&|view| shifts[view][axis]) / sum(&|view| mode(angle(view)));
        shifts.iter_mut().enumerate().for_each(|(view, shift)| shift[axis] -= share * mode(angle(view)));
    }
    shifts
}

fn write(sandbox: &Sandbox, name: &str, data: &Array, noise: f32) {
    sandbox.write(name, data.shape(), noisy(data, noise));
}

/// The middle rows of each slice.
fn slab(volume: &Array, depth: usize) -> Array {
    let &[slices, rows, size] = volume.shape() else { panic!("no volume") };
    let kept =
        volume.values().chunks(rows * size).flat_map(|slice| &slice[(rows - depth) / 2 * size..][..depth * size]);
    Array::new(&[slices, depth, size], kept.copied().collect()).unwrap()
}

/// Small balls in a slab that is 16 deep, and far wider and longer than a detector of 128 bins.
fn section(seed: u64) -> Balls {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut within = |length: f64| length * (random.f64() - 0.5);
    Balls((0..260).map(|_| [within(330.0), within(8.0), within(80.0), 3.0 + within(2.0), 0.1]).collect())
}

fn correlation(a: &Array, b: &Array) -> f64 {
    let [a, b] =
        [a, b].map(|array| (mean(array) as f32, array)).map(|(level, array)| mapped(array, |value| value - level));
    let inner = |a: &Array, b: &Array| crate::sandbox::inner(a.values(), b.values());
    inner(&a, &b) / (inner(&a, &a) * inner(&b, &b)).sqrt()
}

#[test]
fn a_series_that_jitters_aligns_nearly_as_well_as_a_steady_one() {
    let (sandbox, balls, size) = (Sandbox::new(), Balls::scattered(5, 32, 80), [56, 80]);
    write(&sandbox, "steady.npy", &series(&balls, size, &[[0.0; 2]; VIEWS], 0.0), 0.01);
    write(&sandbox, "jumpy.npy", &series(&balls, size, &jitter(0), 0.0), 0.01);
    let (truth, steady) = (balls.volume(56, 80), sandbox.reconstruct(&format!("steady.npy {ANGLES}")).0);
    let (aligned, report) = sandbox.reconstruct(&format!("jumpy.npy {ANGLES} --align auto"));
    let errors = [&aligned, &steady].map(|volume| distance(volume, &truth));
    assert!(errors[0] < 1.3 * errors[1] && report.doubts.is_empty(), "{errors:?} {:?}", report.doubts);

    std::fs::rename(sandbox.path("result.shifts.txt"), sandbox.path("saved.txt")).unwrap();
    assert!(sandbox.reconstruct(&format!("jumpy.npy {ANGLES} --align saved.txt")).0 == aligned);
    let unasked = sandbox.reconstruct(&format!("jumpy.npy {ANGLES} --thickness 80")).0;
    assert!(distance(&unasked, &truth) < 1.3 * errors[1]);
    sandbox.write_text("short.txt", "1 2\n");
    sandbox.refused(&format!("reconstruct jumpy.npy {ANGLES} --align short.txt -o a.tif"), &["41 views", "1 shifts"]);
}

#[test]
fn stored_settings_align_another_series_anew() {
    let (sandbox, balls) = (Sandbox::new(), Balls::scattered(5, 20, 48));
    for (name, seed) in [("a.npy", 1), ("b.npy", 2)] {
        let shifts = Vec::from_iter(jitter(seed).iter().map(|shift| shift.map(|pixels| pixels / 4.0)));
        write(&sandbox, name, &series(&balls, [32, 48], &shifts, 0.0), 0.01);
    }
    sandbox.ok(&format!("reconstruct a.npy {ANGLES} --align auto --solver fbp -o run.1/ --report a.json"));
    assert!(sandbox.path("run.1.shifts.txt").exists());
    let own = sandbox.reconstruct(&format!("b.npy {ANGLES} --align auto --solver fbp")).0;
    assert!(sandbox.reconstruct("b.npy --settings a.json").0 == own);
}

#[test]
fn shifts_and_the_tilt_are_found_in_a_slab_that_fills_the_field() {
    let (sandbox, shifts) = (Sandbox::new(), jitter(1));
    write(&sandbox, "scan.npy", &series(&section(0), [64, 128], &shifts, -3.0), 0.02);
    let options = sandbox
        .reconstruct(&format!("scan.npy {ANGLES} --align auto --thickness 20 --solver fbp"))
        .1
        .options()
        .unwrap();
    let (Align::List(found), Tilt::Degrees(tilt)) = (options.align, options.tilt) else { panic!("nothing was found") };
    // From one view to the next, a translation of the volume hardly shows.
    let errors =
        Vec::from_iter(found.iter().zip(shifts).map(|(found, true_)| [0, 1].map(|axis| found[axis] - true_[axis])));
    let worst =
        errors.windows(2).flat_map(|pair| [0, 1].map(|axis| (pair[1][axis] - pair[0][axis]).abs())).fold(0.0, f64::max);
    assert!(worst < 0.25 && (tilt + 3.0).abs() < 0.3, "{worst} {tilt}");
}

#[test]
fn a_slab_is_solved_at_its_own_size_whatever_its_level() {
    let (sandbox, balls) = (Sandbox::new(), section(1));
    let (data, truth) = (series(&balls, [12, 128], &[[0.0; 2]; VIEWS], 0.0), slab(&balls.volume(12, 128), 20));
    let centred = |data: &Array| {
        let mut values = data.values().to_vec();
        for view in values.chunks_mut(12 * 128) {
            let level = view.iter().sum::<f32>() / view.len() as f32;
            view.iter_mut().for_each(|value| *value -= level);
        }
        Array::new(data.shape(), values).unwrap()
    };
    let job = format!("scan.npy {ANGLES} --thickness 20 --center middle");
    // Without noise, the gaps between the balls look like vacuum in a few views.
    centred(&data).write(sandbox.path("scan.npy")).unwrap();
    assert!(correlation(&sandbox.reconstruct(&job).0, &truth) > 0.95);

    // The balls lie in a matrix.
    let lengths = (0..).map(|at| 1.0 / angle(at / (12 * 128)).cos() as f32);
    let values = noisy(&data, 0.06).into_iter().zip(lengths).map(|(value, length)| value + length);
    let data = Array::new(data.shape(), values.collect()).unwrap();
    for (kind, data) in [
        ("attenuation", data.clone()),
        ("linear", centred(&data)),
        ("linear", mapped(&data, |value| 90.0 * value - 3e3)),
        ("counts", mapped(&data, |value| 3000.0 * (-0.2 * value).exp())),
    ] {
        data.write(sandbox.path("scan.npy")).unwrap();
        let fbp = correlation(&sandbox.reconstruct(&format!("{job} --solver fbp")).0, &truth);
        let said = sandbox.ok(&format!("reconstruct {job} -o slab.npy --strict -v")).stderr;
        let ours = correlation(&sandbox.read("slab.npy"), &truth);
        assert!(
            said.contains(&format!("values as {kind}")) && said.contains("solving 164 voxels") && ours > fbp.max(0.85),
            "{ours} {fbp} {said}"
        );
    }
    sandbox.refused(
        &format!("reconstruct {job} --geometry fan --source-to-axis 500 --source-to-detector 600 -o a.tif"),
        &["--thickness"],
    );
}

#[test]
fn a_bright_sample_on_a_dark_level_gives_the_image_of_its_line_integrals() {
    let (sandbox, data) = (Sandbox::new(), series(&Balls::scattered(1, 20, 48), [32, 48], &[[0.0; 2]; VIEWS], 0.0));
    let job = format!("scan.npy {ANGLES} --solver fbp --rings off");
    data.write(sandbox.path("scan.npy")).unwrap();
    let expected = mapped(&sandbox.reconstruct(&job).0, |value| 9000.0 * value);
    for (level, flags) in [(-31_000.0, ""), (700.0, ""), (700.0, "--input-kind linear --air 700")] {
        mapped(&data, |value| (level + 9000.0 * value).round()).write(sandbox.path("scan.npy")).unwrap();
        let apart = distance(&sandbox.reconstruct(&format!("{job} {flags}")).0, &expected);
        assert!(apart < 0.01, "{level} {flags}: {apart}");
    }
}

#[test]
fn an_axis_along_the_rows_is_noticed() {
    for seed in 0..6 {
        let (sandbox, scanner) = (Sandbox::new(), crate::gpu::parallel(40, 40, 48));
        let counts = mapped(&Balls::scattered(seed, 30, 48).scan(scanner), |value| (9000.0 * (-value).exp()).round());
        counts.write(sandbox.path("upright.npy")).unwrap();
        transposed(&counts).write(sandbox.path("sideways.npy")).unwrap();
        let ((expected, upright), (found, sideways)) =
            (sandbox.reconstruct("upright.npy --solver fbp"), sandbox.reconstruct("sideways.npy --solver fbp"));
        assert!(found == expected && warns(&sideways, "--axis") && !warns(&upright, "--axis"), "{seed}");
        let (given, report) = sandbox.reconstruct("sideways.npy --solver fbp --axis horizontal");
        assert!(given == expected && !warns(&report, "--axis"));
        let doubts = sandbox.reconstruct("sideways.npy --solver fbp --center middle").1.doubts;
        assert!(doubts.iter().any(|doubt| doubt.contains("--axis")), "{doubts:?}");
    }
}

#[test]
#[ignore = "needs TOMOGRID_TEST_DATA"]
fn a_real_needle_is_round() {
    let sandbox = Sandbox::new();
    let (volume, report) = sandbox.reconstruct("$DATA/tilt-series/HAADF.mrc --align auto --rows 108:116");
    let options = report.options().unwrap();
    assert!(
        options.axis == AxisDirection::Horizontal && options.pitch.is_some_and(|pitch| (pitch - 33.6).abs() < 1e-4)
    );
    let slice = &volume.values()[4 << 16..][..1 << 16];
    let half = 0.5 * slice.iter().map(|value| value * value).sum::<f32>() / slice.iter().sum::<f32>();
    let inside =
        Vec::from_iter((0..1 << 16).filter(|&at| slice[at] > half).map(|at| [(at / 256) as f64, (at % 256) as f64]));
    let middle = [0, 1].map(|axis| inside.iter().map(|place| place[axis]).sum::<f64>() / inside.len() as f64);
    let radius = (inside.len() as f64 / std::f64::consts::PI).sqrt();
    let outside = inside.iter().filter(|[y, x]| (y - middle[0]).hypot(x - middle[1]) > radius).count();
    assert!(
        (28.0..38.0).contains(&radius) && outside < inside.len() / 20 && report.doubts.is_empty(),
        "{radius} {outside} {:?}",
        report.doubts
    );
}
