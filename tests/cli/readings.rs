//! Angles, offset axes and extreme scales.

use tomogrid::{Array, Options, Scan};

use crate::discs::{Discs, error, turn};
use crate::sandbox::{Sandbox, distance, mean, noisy, warns};

const BINS: usize = 72;
const CENTER: f64 = 36.8;
/// From the source to the axis, where the detector is taken to be too.
const DISTANCE: f64 = 130.0;
const FAN: &str = "--geometry fan --source-to-axis 130 --source-to-detector 130";
const CONE: &str = "--geometry cone --source-to-axis 130 --source-to-detector 130";

fn body() -> Discs {
    Discs::body(36.0, 1.0)
}

fn inclusive(views: usize, end: f64) -> Vec<f64> {
    turn(views, end * views as f64 / (views - 1) as f64)
}

/// Each ray of a fan is a parallel ray at another angle and offset.
fn fan_sinogram(discs: &Discs, degrees: &[f64], center: f64) -> Vec<f64> {
    let ray = |angle: f64, bin: usize| {
        let turn = ((bin as f64 - center) / DISTANCE).atan();
        discs.sinogram(&[angle - turn.to_degrees()], 1, -DISTANCE * turn.sin())[0]
    };
    degrees.iter().flat_map(|&angle| (0..BINS).map(move |bin| ray(angle, bin))).collect()
}

/// Holds `scan.npy`, with noise as a share of the largest value.
fn with_scan(values: &[f64], noise: f32) -> Sandbox {
    let (sandbox, shape) = (Sandbox::new(), [values.len() / BINS, BINS]);
    let exact = Array::new(&shape, values.iter().map(|&value| value as f32).collect()).unwrap();
    sandbox.write("scan.npy", &shape, noisy(&exact, noise));
    sandbox
}

/// The image by FBP, and all that was said.
fn fbp(sandbox: &Sandbox, arguments: &str) -> (Array, String) {
    let line = format!("reconstruct {arguments} --solver fbp --backend cpu -o fbp.npy --report fbp.json");
    let said = sandbox.ok(&line).stderr;
    (sandbox.read("fbp.npy"), said)
}

#[test]
fn absent_angles_are_read_from_the_data_and_said_in_one_line() {
    let parallel = |degrees: Vec<f64>| body().sinogram(&degrees, BINS, CENTER);
    let fan = |degrees: Vec<f64>| fan_sinogram(&body(), &degrees, CENTER);
    for (values, beam, angles) in [
        (parallel(turn(120, 360.0)), "", "--angles 0:360"),
        (parallel(turn(75, 360.0)), "", "--angles 0:360"),
        (parallel(inclusive(121, 360.0)), "", "--angles 0:360 --endpoint"),
        (parallel(inclusive(90, 360.0)), "", "--angles 0:360 --endpoint"),
        (parallel(inclusive(46, 180.0)), "", "--angles 0:180 --endpoint"),
        (body().sinogram(&turn(150, 360.0), BINS, 11.3), "", "--angles 0:360"),
        (fan(turn(120, -360.0)), FAN, "--angles 0:-360"),
        (fan(inclusive(101, -360.0)), FAN, "--angles 0:-360 --endpoint"),
        (fan(turn(120, 180.0)), FAN, "--angles 0:180"),
        (fan(turn(120, -180.0)), FAN, "--angles 0:-180"),
    ] {
        let sandbox = with_scan(&values, 0.001);
        let (found, said) = fbp(&sandbox, &format!("scan.npy {beam}"));
        assert!(said.contains(&format!("({angles})")) && said.matches("--angles").count() == 1, "{angles}: {said}");
        let options = sandbox.report("fbp.json").options().unwrap();
        let replayed = tomogrid::reconstruct(Scan::from_path(sandbox.path("scan.npy")), &options).unwrap().image;
        assert_eq!(found, replayed, "{angles}");
        assert_eq!(found, fbp(&sandbox, &format!("scan.npy {beam} {angles}")).0, "{angles}");
    }
}

#[test]
fn symmetry_few_views_and_noise_do_not_change_the_usual_reading() {
    let square = [[14.0, 0.0], [0.0, 14.0], [-14.0, 0.0], [0.0, -14.0]].map(|[x, y]| [x, y, 6.0, 0.05]);
    let round = [[0.0, 0.0, 25.0, 0.03], [0.0, 6.0, 24.0, 0.03], [0.0, 4.0, 50.0, 0.01]].map(|disc| Discs(vec![disc]));
    for discs in round.into_iter().chain([Discs(square.into()), body()]) {
        for (views, noise) in [(6, 0.0), (18, 0.02), (90, 0.0), (90, 0.01), (90, 0.2)] {
            let half = with_scan(&discs.sinogram(&turn(views, 180.0), BINS, CENTER), noise);
            let whole = with_scan(&fan_sinogram(&discs, &turn(views, 360.0), CENTER), noise);
            for (sandbox, beam, usual) in [(half, "", "assuming 0:180"), (whole, FAN, "assuming 0:360")] {
                let said = sandbox.ok(&format!("info scan.npy --backend cpu {beam}")).stderr;
                assert!(said.contains(usual), "{:?}, {views} views, noise {noise}: {said}", discs.0);
            }
        }
    }
}

#[test]
fn angles_without_a_unit_are_read_as_the_scan_that_fits() {
    for (first, span, in_radians) in
        [(5800.0, 180.0, true), (7200.0, 180.0, false), (0.0, 720.0, true), (-2.5, 5.0, false), (88.0, 4.0, false)]
    {
        let degrees: Vec<f64> = turn(91, span).iter().map(|angle| first + angle).collect();
        let sandbox = with_scan(&body().sinogram(&degrees, BINS, CENTER), 0.0);
        let line = |angle: &f64| format!("{}\n", if in_radians { angle.to_radians() } else { *angle });
        std::fs::write(sandbox.path("angles.txt"), degrees.iter().map(line).collect::<String>()).unwrap();
        let outcome = sandbox.ok("info scan.npy --angles angles.txt --backend cpu");
        assert!(outcome.stdout.contains(&format!("from {first:.2}° to {:.2}°", degrees[90])), "{}", outcome.stdout);
        assert_eq!(outcome.stderr.matches("--angle-unit").count(), 1, "{}", outcome.stderr);
        if span == 180.0 {
            let mut options = Options::default();
            options.set("angles", sandbox.path("angles.txt").to_str().unwrap()).unwrap();
            let read = Scan::from_path(sandbox.path("scan.npy")).read(&options, &()).unwrap().angles.unwrap();
            assert!((read[0].to_degrees() - first).abs() < 1e-6);
        }
    }
}

#[test]
fn round_steps_of_degrees_are_not_golden_steps_of_radians() {
    for (views, end) in [(150, 180.0), (150, 360.0)] {
        let sandbox = with_scan(&body().sinogram(&turn(views, end), BINS, CENTER), 0.0);
        for unit in ["", "--angle-unit deg"] {
            let (image, said) = fbp(&sandbox, &format!("scan.npy --angles 0:{end} {unit}"));
            assert!(!said.contains("radians") && error(&image, &body().image(BINS)) < 0.08, "{said}");
        }
    }
}

#[test]
fn stated_angles_that_the_data_contradict_are_doubted_and_kept_unless_only_their_sense_is_wrong() {
    let parallel = |end: f64| with_scan(&body().sinogram(&turn(120, end), BINS, CENTER), 0.005);
    let fan = with_scan(&fan_sinogram(&body(), &turn(120, -360.0), CENTER), 0.005);
    for (sandbox, beam, [right, wrong], remedy, last) in [
        (parallel(360.0), "", ["0:360", "0:180"], "give --angles 0:360", "to 178.50°"),
        (parallel(180.0), "", ["0:180", "0:360"], "give --angles 0:180", "to 357.00°"),
        (fan, FAN, ["0:-360", "0:360"], "from 0 to -357 degrees", "-357.00°"),
    ] {
        fbp(&sandbox, &format!("scan.npy {beam} --angles {right}"));
        assert_eq!(sandbox.report("fbp.json").warnings, [""; 0]);
        let outcome = sandbox.ok(&format!("info scan.npy {beam} --angles {wrong} --backend cpu"));
        assert!(outcome.stderr.contains(remedy), "{}", outcome.stderr);
        assert!(outcome.stdout.contains(last), "{}", outcome.stdout);
    }
}

#[test]
fn a_whole_turn_about_an_offset_axis_gives_the_whole_field() {
    let (discs, degrees) = (Discs::body(72.0, 1.0), turn(300, 360.0));
    for center in [10.3, 60.6] {
        let fan = fan_sinogram(&Discs::body(66.0, 1.0), &degrees, center);
        for (values, beam, radius) in [(discs.sinogram(&degrees, BINS, center), "", 72.0), (fan.clone(), FAN, 66.0)] {
            let (sandbox, scan) = (with_scan(&values, 0.0), format!("scan.npy --angles 0:360 {beam}"));
            let (whole, said) = fbp(&sandbox, &scan);
            let size = whole.shape()[0];
            assert!(!said.contains("warning") && size as f64 > 1.55 * radius, "{said}");
            assert_eq!(fbp(&sandbox, &format!("{scan} --size {BINS}")).0.shape(), [BINS, BINS]);
            let missed = error(&whole, &Discs::body(radius, 1.0).image(size));
            assert!(missed < 0.07, "{center} {beam}: {missed} {said}");
        }
        let sandbox = Sandbox::new();
        sandbox.write("cone.npy", &[300, 3, BINS], fan.chunks(BINS).flat_map(|view| view.repeat(3)).map(|v| v as f32));
        let volume = fbp(&sandbox, &format!("cone.npy {CONE} --size 108 --slices 1")).0;
        assert!(error(&volume, &Discs::body(66.0, 1.0).image(108)) < 0.07);
    }
    let sandbox = with_scan(&discs.sinogram(&turn(180, 360.0), BINS, 10.3), 0.002);
    let (image, report) = sandbox.reconstruct(&format!("scan.npy --backend cpu --size {BINS}"));
    assert!(report.warnings.is_empty() && error(&image, &discs.image(BINS)) < 0.04, "{:?}", report.warnings);
}

#[test]
fn an_object_beyond_the_long_side_is_still_padded() {
    let discs = Discs::body(100.0, 1.0);
    let sandbox = with_scan(&discs.sinogram(&turn(300, 360.0), BINS, 12.5), 0.0);
    let (image, said) = fbp(&sandbox, "scan.npy --angles 0:360 --center 12.5 --size 72");
    assert!(warns(&sandbox.report("fbp.json"), "wider than the detector") && said.contains("--size 118"), "{said}");
    let unpadded = fbp(&sandbox, "scan.npy --angles 0:360 --center 12.5 --padding off").0;
    let [padded, unpadded] = [image, unpadded].map(|image| error(&image, &discs.image(BINS)));
    assert!(padded < 0.08 && padded < unpadded, "{padded} {unpadded}");
}

#[test]
fn an_object_in_sight_of_both_sides_averages_both_half_turns() {
    let sandbox = with_scan(&Discs::body(26.0, 1.0).sinogram(&turn(120, 360.0), BINS, 24.0), 0.03);
    let (scan, flags) =
        (sandbox.read("scan.npy"), "--center 24 --rings off --input-kind attenuation --projector joseph");
    for (name, half) in ["first.npy", "second.npy"].iter().zip(scan.values().chunks(60 * BINS)) {
        sandbox.write(name, &[60, BINS], half.iter().copied());
    }
    let [whole, first, second] = ["scan.npy --angles 0:360", "first.npy --angles 0:180", "second.npy --angles 180:360"]
        .map(|scan| fbp(&sandbox, &format!("{scan} {flags}")).0);
    let both = first.values().iter().zip(second.values()).map(|(a, b)| (a + b) / 2.0).collect();
    assert!(distance(&whole, &Array::new(whole.shape(), both).unwrap()) < 1e-3);
}

#[test]
fn absurd_weights_give_the_limiting_images() {
    let sandbox = with_scan(&body().sinogram(&turn(60, 180.0), BINS, CENTER), 0.0);
    let solved = |flags: &str| sandbox.reconstruct(&format!("scan.npy --backend cpu {flags}")).0;
    let truth = mean(&body().image(BINS));
    for flags in ["1e5", "1e12", "1e30 --rho 1e-30", "1e12 --solver lbfgs", "1e12 --data-term poisson"] {
        let image = solved(&format!("--lambda {flags}"));
        assert!(image.values().iter().all(|&value| (f64::from(value) / truth - 1.0).abs() < 0.15), "{flags}");
    }
    let plain = solved("--regularizer none");
    for flags in ["1e-40", "1e-20", "1 --rho 1e30"] {
        assert_eq!(solved(&format!("--lambda {flags}")), plain, "{flags}");
    }
    assert!(distance(&solved("--lambda 0.1 --rho 1e-30"), &solved("--lambda 0.1 --rho 1e-7")) < 0.01);
    assert!(distance(&solved("--lambda 1e22 --rho 1e20"), &solved("--lambda 1e3 --rho 10")) < 0.02);
}

#[test]
fn scaled_data_give_the_scaled_image() {
    let values = body().sinogram(&turn(60, 180.0), BINS, CENTER);
    for flags in ["--solver fbp", "--solver auto", "--solver lbfgs --iterations 20"] {
        let solved = |factor: f64| {
            let sandbox = with_scan(&values.iter().map(|value| value * factor).collect::<Vec<_>>(), 0.01);
            let line = format!("scan.npy --input-kind attenuation --backend cpu --lambda {} {flags}", 0.3 * factor);
            let (image, report) = sandbox.reconstruct(&line);
            let replayed = tomogrid::reconstruct(Scan::from_path(sandbox.path("scan.npy")), &report.options().unwrap());
            assert_eq!(replayed.unwrap().image, image);
            Array::new(image.shape(), image.values().iter().map(|&v| (f64::from(v) / factor) as f32).collect()).unwrap()
        };
        let usual = solved(1.0);
        for factor in [1e-30, 1e30] {
            assert!(distance(&solved(factor), &usual) < 0.01, "{flags} at {factor}");
        }
    }
}

#[test]
#[ignore = "needs TOMOGRID_TEST_DATA"]
fn a_real_whole_turn_is_found_with_its_end() {
    let sandbox = Sandbox::new();
    let said = fbp(&sandbox, "$DATA/neutron-360/sinogram_360_neutron_image.tif").1;
    assert!(said.contains("--angles 0:360 --endpoint"), "{said}");
    assert!((sandbox.report("fbp.json").center - 244.7).abs() < 0.5);
}
