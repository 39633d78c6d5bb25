//! Metal and hardening, in a beam with Kramers's spectrum at 120 kV. The mass attenuation coefficients are NIST's.

use rand::SeedableRng;
use rand_distr::{Distribution, Poisson};
use tomogrid::{Array, BeamHardening, Report};

use crate::balls::{Balls, Scanner};
use crate::discs::{Discs, turn};
use crate::sandbox::{Sandbox, distance, patch};

const KEV: [f64; 7] = [20.0, 30.0, 40.0, 50.0, 60.0, 80.0, 100.0];
/// Per cm.
const PMMA: [f64; 7] = per_cm([0.5714, 0.3032, 0.2350, 0.2074, 0.1924, 0.1751, 0.1641], 1.19);
const ALUMINIUM: [f64; 7] = per_cm([3.441, 1.128, 0.5685, 0.3681, 0.2778, 0.2018, 0.1704], 2.70);
const IRON: [f64; 7] = per_cm([25.68, 8.176, 3.629, 1.958, 1.205, 0.5952, 0.3717], 7.87);
const BINS: usize = 128;
const VIEWS: usize = 200;

const fn per_cm(mut table: [f64; 7], density: f64) -> [f64; 7] {
    let mut at = 0;
    while at < 7 {
        table[at] *= density;
        at += 1;
    }
    table
}

/// The transmission through so many cm of each material, with photon noise and a share of `scatter`.
fn measured(paths: &[(&[f64], [f64; 7])], scatter: f64) -> Vec<f32> {
    let mut random = rand_pcg::Pcg64::seed_from_u64(0);
    let spectrum: [f64; 7] = std::array::from_fn(|k| (120.0 - KEV[k]) * if k < 5 { 1.0 } else { 2.0 });
    let ray = |at: usize| {
        let passed = |k: usize| spectrum[k] * (-paths.iter().map(|(cm, table)| cm[at] * table[k]).sum::<f64>()).exp();
        let share = ((0..7).map(passed).sum::<f64>() / spectrum.iter().sum::<f64>() + scatter) / (1.0 + scatter);
        Poisson::new(5e4 * share).unwrap().sample(&mut random) as f32 / 5e4
    };
    (0..paths[0].0.len()).map(ray).collect()
}

fn lengths(discs: &[[f64; 4]], voxel_cm: f64) -> Vec<f64> {
    Discs(discs.into()).sinogram(&turn(VIEWS, 180.0), BINS, 63.5).iter().map(|length| voxel_cm * length).collect()
}

fn of_slice(values: Vec<f32>, flags: &str) -> (Array, Report) {
    let sandbox = Sandbox::new();
    sandbox.write("scan.npy", &[VIEWS, BINS], values);
    let (image, report) = sandbox.reconstruct(&format!("scan.npy --angles 0:180 --backend cpu {flags}"));
    sandbox.ok("reconstruct scan.npy --settings report.json --backend cpu -o again.npy");
    assert!(sandbox.read("again.npy") == image, "a replay differs");
    (image, report)
}

/// The root mean square of the error where the truth is `counted`, once the image is scaled to it there.
fn error_in(image: &Array, truth: &Array, counted: &Array) -> f32 {
    let pairs = || {
        image.values().iter().zip(truth.values()).zip(counted.values()).filter(|pair| *pair.1 == 1.0).map(|pair| pair.0)
    };
    let scale = pairs().map(|pair| pair.1).sum::<f32>() / pairs().map(|pair| pair.0).sum::<f32>();
    (pairs().map(|(value, truth)| (scale * value - truth).powi(2)).sum::<f32>() / pairs().count() as f32).sqrt()
}

/// Of the voxels above half of the metal's usual value, and the true ones: their intersection over their union.
fn overlap(image: &Array, metal: &Array) -> f32 {
    let pairs = || image.values().iter().zip(metal.values());
    let level = pairs().filter(|pair| *pair.1 == 1.0).map(|pair| pair.0).sum::<f32>()
        / pairs().filter(|pair| *pair.1 == 1.0).count() as f32;
    let count = |both: bool| {
        pairs()
            .filter(|(value, share)| {
                usize::from(**value > level / 2.0) + usize::from(**share > 0.5) > usize::from(both)
            })
            .count()
    };
    count(true) as f32 / count(false) as f32
}

#[test]
fn pins_leave_the_body_as_masking_their_rays_by_hand_does() {
    let body = [[1.0, -1.0, 55.0, 1.0], [-12.0, -30.0, 6.0, -1.0], [25.0, 28.0, 5.0, 0.3]];
    let few = vec![[-22.0, 10.0, 5.0, 1.0], [24.0, 4.0, 4.0, 1.0]];
    let many = (0..5).map(|k| [35.0 * f64::from(k).cos(), 12.0 + 20.0 * f64::from(k).sin(), 2.0, 1.0]).collect();
    for (pins, voxel_cm) in [(few, 0.04), (many, 0.01)] {
        let [whole, iron] = [&body[..], &pins].map(|discs| lengths(discs, voxel_cm));
        let plastic = Vec::from_iter(whole.iter().zip(&iron).map(|(whole, iron)| whole - iron));
        let scan = measured(&[(&plastic, PMMA), (&iron, IRON)], 0.01);
        let wider =
            |by: f64, value: f64| Vec::from_iter(pins.iter().map(|&[x, y, radius, _]| [x, y, radius + by, value]));
        let masked = scan
            .iter()
            .zip(lengths(&wider(1.5, 1.0), 1.0))
            .map(|(&value, metal)| if metal > 0.0 { f32::NAN } else { value });
        let counted = Discs([vec![[1.0, -1.0, 51.0, 1.0]], wider(4.0, -1.0)].concat()).image(BINS);
        let error = |image: &Array| error_in(image, &Discs(body.into()).image(BINS), &counted);
        let by_hand = error(&of_slice(masked.collect(), "--metal off --beam-hardening off").0);
        let [(ours, report), (fbp, _), (left, _)] =
            ["", "--solver fbp", "--solver fbp --metal off --beam-hardening off"]
                .map(|flags| of_slice(scan.clone(), flags));
        assert!(
            error(&ours) < 1.5 * by_hand && error(&fbp) < 0.5 * error(&left),
            "{} {by_hand} {} {}",
            error(&ours),
            error(&fbp),
            error(&left)
        );
        let outlines = overlap(&ours, &Discs(pins).image(BINS));
        assert!(outlines > 0.8 && report.warnings.is_empty(), "{voxel_cm}: {outlines} {:?}", report.warnings);
    }
}

#[test]
fn metal_in_a_cone_is_treated_alike_in_every_slab_and_by_every_solver() {
    let (sandbox, scanner) = (Sandbox::new(), Scanner { source: Some(260.0), ..Scanner::cone(150, 40, 80) });
    let [body, metal] =
        [vec![[0.0, 0.0, 0.0, 34.0, 1.0]], vec![[-13.0, 6.0, 8.0, 3.5, 1.0], [14.0, -3.0, 9.0, 3.0, 1.0]]].map(Balls);
    let [whole, iron] = [&body, &metal]
        .map(|balls| Vec::from_iter(balls.scan(scanner).values().iter().map(|&length| 0.04 * f64::from(length))));
    let plastic = Vec::from_iter(whole.iter().zip(&iron).map(|(whole, iron)| whole - iron));
    let scan = scanner.write(&sandbox, measured(&[(&plastic, PMMA), (&iron, IRON)], 0.01)) + " --backend cpu";
    let near = metal.0.iter().map(|&[x, y, z, radius, _]| [x, y, z, radius + 3.0, -1.0]);
    let counted = Balls([[0.0, 0.0, 4.0, 24.0, 1.0]].into_iter().chain(near).collect()).volume(40, 80);
    let error = |image: &Array| error_in(image, &body.volume(40, 80), &counted);
    for solver in ["", "--solver fbp", "--solver lbfgs --iterations 40"] {
        let [ours, left] = ["", "--metal off --beam-hardening off"]
            .map(|flags| sandbox.reconstruct(&format!("{scan} {solver} {flags}")).0);
        let outlines = overlap(&ours, &metal.volume(40, 80));
        assert!(
            error(&ours) < 0.6 * error(&left) && outlines > 0.8,
            "{solver}: {} {} {outlines}",
            error(&ours),
            error(&left)
        );
    }
    let [all, some] = ["", "--rows 26:30"].map(|rows| sandbox.reconstruct(&format!("{scan} --solver fbp {rows}")).0);
    assert!(distance(&some, &crate::laboratory::slices(&all, 26..30)) < 1e-3);
}

const LUMPS: [[f64; 4]; 3] = [[-18.0, 5.0, 27.0, 1.0], [26.0, 16.0, 17.0, 1.0], [18.0, -27.0, 15.0, 1.0]];

/// By what share the large lump's middle is darker than its rim.
fn cupping(image: &Array) -> f64 {
    1.0 - patch(image, 56, 43, 6) / patch(image, 57, 21, 3)
}

#[test]
fn a_lumpy_part_comes_out_flat_however_its_beam_hardens() {
    for (material, voxel_cm, scatter, least) in
        [(ALUMINIUM, 0.02, 0.0, 0.1), (IRON, 0.004, 0.0, 0.25), (IRON, 0.012, 0.02, 0.3)]
    {
        let scan = measured(&[(&lengths(&LUMPS, voxel_cm), material)], scatter);
        let [left, flat] = ["--beam-hardening off", ""].map(|flags| cupping(&of_slice(scan.clone(), flags).0));
        assert!(left > least && flat.abs() < 0.02, "{left} {flat}");
    }
}

#[test]
fn a_real_dip_stays_and_so_does_the_cupping_of_a_round_part() {
    let dip = (0..10).map(|k| [-18.0, 5.0, 5.0 + 1.7 * f64::from(k), -0.015]);
    let scan = measured(&[(&lengths(&Vec::from_iter(LUMPS.into_iter().chain(dip)), 0.02), [1.0; 7])], 0.0);
    let (image, report) = of_slice(scan, "");
    assert!((0.13..0.17).contains(&cupping(&image)) && report.options().unwrap().beam_hardening == BeamHardening::Off);

    let scan = measured(&[(&lengths(&LUMPS[..1], 0.02), ALUMINIUM)], 0.0);
    let (image, report) = of_slice(scan.clone(), "");
    let advice = report
        .notes
        .iter()
        .find_map(|note| note.split_once("if the beam hardens, give "))
        .expect("a note names the flag")
        .1;
    assert!(cupping(&image) > 0.1 && cupping(&of_slice(scan, advice).0).abs() < 0.04);
}

#[test]
fn dense_pins_in_a_beam_of_one_energy_keep_all_their_rays() {
    let discs = [[1.0, -1.0, 55.0, 1.0], [-22.0, 10.0, 5.0, 9.0], [24.0, 4.0, 4.0, 9.0], [-12.0, -30.0, 6.0, -1.0]];
    let scan = measured(&[(&lengths(&discs, 0.01), [1.0; 7])], 0.0);
    assert!(of_slice(scan.clone(), "").0 == of_slice(scan, "--metal off --beam-hardening off").0);
}
