//! Paganin's phase retrieval, against a simulated propagation of the wave itself.

use std::f64::consts::{PI, TAU};

use num_complex::Complex64;
use rand::{RngExt, SeedableRng};
use rust_hdf5::{H5File, VarLenUnicode};
use rustfft::FftPlanner;
use tomogrid::Array;

use crate::sandbox::{Sandbox, distance, patch};

const SIZE: usize = 64;
const VIEWS: usize = 72;
/// In mm, keV and per mm.
const PITCH: f64 = 2e-3;
const DISTANCE: f64 = 30.0;
const ENERGY: f64 = 20.0;
const ATTENUATION: f64 = 0.5;
const RATIO: f64 = 200.0;
/// x, y, z and radius in pixels, and added density: a ball with two pores.
const BALLS: [[f64; 5]; 3] = [[1.0, -2.0, 0.0, 22.0, 1.0], [8.0, 3.0, 1.0, 6.0, -1.0], [-9.0, -7.0, -2.0, 4.0, -1.0]];

/// The intensity at a distance, for one view. The wave is sampled three times a pixel.
fn intensity(angle: f64, distance: f64) -> Vec<f64> {
    let (fine, wavelength) = (3 * SIZE, 1.239_842e-6 / ENERGY);
    let place = |at: usize| (at as f64 + 0.5) / 3.0 - SIZE as f64 / 2.0;
    let wave = |at: usize| {
        let chord = |&[x, y, z, radius, density]: &[f64; 5]| {
            let across = place(at % fine) - x * angle.cos() - y * angle.sin();
            2.0 * density * (radius * radius - across * across - (place(at / fine) - z).powi(2)).max(0.0).sqrt()
        };
        (Complex64::new(-0.5, -0.5 * RATIO) * ATTENUATION * PITCH * BALLS.iter().map(chord).sum::<f64>()).exp()
    };
    let (mut field, planner): (Vec<_>, _) = ((0..fine * fine).map(wave).collect(), &mut FftPlanner::new());
    let frequency = |at: usize| at.min(fine - at) as f64 / (SIZE as f64 * PITCH);
    // Fresnel's kernel is a product of one for each axis.
    for _ in 0..2 {
        planner.plan_fft_forward(fine).process(&mut field);
        for (at, value) in field.iter_mut().enumerate() {
            *value *= Complex64::cis(-PI * wavelength * distance * frequency(at % fine).powi(2)) / fine as f64;
        }
        planner.plan_fft_inverse(fine).process(&mut field);
        field = (0..fine * fine).map(|at| field[at % fine * fine + at / fine]).collect();
    }
    let pixel = |at: usize| {
        (0..9).map(|part| field[(at / SIZE * 3 + part / 3) * fine + at % SIZE * 3 + part % 3].norm_sqr()).sum::<f64>()
    };
    (0..SIZE * SIZE).map(|at| pixel(at) / 9.0).collect()
}

/// Data Exchange, with uneven gains, a dead pixel, and the beamline's figures in units of their own.
fn write(sandbox: &Sandbox, name: &str, distance: f64) {
    let gain = |pixel: usize| if pixel == 1000 { 0.0 } else { 2e4 + 3e3 * (TAU * 0.618 * pixel as f64).sin() };
    let counts = |frame: Vec<f64>| {
        frame.into_iter().enumerate().map(|(pixel, value)| (100.0 + gain(pixel) * value).round() as u16)
    };
    let data = (0..VIEWS).flat_map(|view| counts(intensity(PI * view as f64 / VIEWS as f64, distance))).collect();
    let [flats, darks]: [Vec<u16>; 2] =
        [1.0, 0.0].map(|level| counts(vec![level; SIZE * SIZE]).collect::<Vec<_>>().repeat(3));
    let file = H5File::create(sandbox.path(name)).unwrap();
    for group in [
        "exchange",
        "measurement",
        "measurement/instrument",
        "measurement/instrument/detector",
        "measurement/instrument/monochromator",
    ] {
        file.create_group(group).unwrap();
    }
    for (name, values) in [("data", data), ("data_white", flats), ("data_dark", darks)] {
        let shape = [values.len() / SIZE / SIZE, SIZE, SIZE].map(|axis| axis as u64);
        file.new_dataset::<u16>().shape(shape).create(&format!("exchange/{name}")).unwrap().write_raw(&values).unwrap();
    }
    let figures = [
        ("detector/pixel_size", PITCH, "mm"),
        ("detector/distance", distance / 1e3, "m"),
        ("monochromator/energy", 1e3 * ENERGY, "eV"),
    ];
    for (name, value, unit) in figures {
        let dataset = file.new_dataset::<f64>().shape([1]).create(&format!("measurement/instrument/{name}")).unwrap();
        dataset.write_raw(&[value]).unwrap();
        dataset
            .new_attr::<VarLenUnicode>()
            .shape(())
            .create("units")
            .unwrap()
            .write_scalar(&VarLenUnicode(unit.into()))
            .unwrap();
    }
    file.close().unwrap();
}

#[test]
fn retrieval_gives_back_the_image_at_no_distance() {
    let sandbox = Sandbox::new();
    write(&sandbox, "near.h5", 0.0);
    write(&sandbox, "far.h5", DISTANCE);
    let run = |arguments: &str| sandbox.reconstruct(&format!("{arguments} --backend cpu --center middle"));
    let (near, fringed) = (run("near.h5 --solver fbp").0, run("far.h5 --solver fbp").0);
    let (retrieved, report) = run(&format!("far.h5 --solver fbp --phase {RATIO}"));
    let errors = [distance(&retrieved, &near), distance(&fringed, &near)];
    assert!(errors[0] < 0.1 && errors[1] > 1.0, "{errors:?}");
    let options = report.options().unwrap();
    assert!(options.energy == Some(ENERGY) && (options.distance.unwrap() - DISTANCE).abs() < 1e-9);

    // A wrong ratio must show, or the test would not pin the filter's length.
    for wrong in [0.7, 1.4] {
        assert!(distance(&run(&format!("far.h5 --solver fbp --phase {}", wrong * RATIO)).0, &near) > 1.3 * errors[0]);
    }
    let converted = run(&format!("far.h5 --solver fbp --phase {RATIO} --distance 3 --unit cm")).0;
    assert!(distance(&converted, &retrieved) < 1e-4);
    let row = run(&format!("far.h5 --solver fbp --phase {RATIO} --rows 32:33 --threads 1")).0;
    assert!(row.values() == &retrieved.values()[32 * SIZE * SIZE..33 * SIZE * SIZE]);
    let (solved, report): (Array, _) = run(&format!("far.h5 --phase {RATIO} --rows 32:33"));
    let [solid, pore] = [patch(&solved, 42, 32, 6), patch(&solved, 27, 38, 4)].map(|value| value / ATTENUATION);
    assert!(
        (solid - 1.0).abs() < 0.03 && pore.abs() < 0.08 && report.doubts.is_empty(),
        "{solid}, {pore}: {:?}",
        report.doubts
    );
}

#[test]
fn what_is_missing_is_named() {
    let sandbox = Sandbox::with_scan("bone --size 32 --slices 4", 12);
    let line = |flags: &str| format!("reconstruct scan.npy -o a.tif --solver fbp {flags}");
    sandbox.refused(&line("--energy 20"), &["--phase"]);
    sandbox.refused(&line("--phase 100"), &["--pitch"]);
    sandbox.refused(&line("--phase 100 --pitch 1 --unit um --distance 1e4"), &["--energy"]);
    sandbox.refused(&line("--phase 100 --pitch 1 --unit um --energy 20"), &["--distance"]);
    sandbox.refused(&line("--phase 100 --pitch 1 --unit px --energy 20 --distance 1"), &["--unit px"]);
    sandbox.refused(&line("--phase 100 --pitch 1e-6 --unit m --energy 20 --distance 100"), &["more than the detector"]);
    assert!(sandbox.ok(&line("--phase 100 --pitch 1e-3 --energy 20 --distance 10")).stderr.contains("in mm"));
}

#[test]
fn line_integrals_are_filtered_as_the_intensities_they_stand_for() {
    let sandbox = Sandbox::new();
    let intensities: Vec<f64> = (0..24).flat_map(|view| intensity(PI * f64::from(view) / 24.0, DISTANCE)).collect();
    sandbox.write("transmission.npy", &[24, SIZE, SIZE], intensities.iter().map(|&value| value as f32));
    sandbox.write("integrals.npy", &[24, SIZE, SIZE], intensities.iter().map(|value| -value.ln() as f32));
    let flags = format!(
        "--solver fbp --center middle --rings off --phase {RATIO} --energy {ENERGY} --pitch {PITCH} --unit mm --distance {DISTANCE}"
    );
    let expected = sandbox.reconstruct(&format!("transmission.npy --input-kind transmission --air 1 {flags}")).0;
    assert!(distance(&sandbox.reconstruct(&format!("integrals.npy {flags}")).0, &expected) < 1e-3);
}

#[test]
fn smoothed_noise_is_not_taken_for_a_fault() {
    let (sandbox, mut random) = (Sandbox::new(), rand_pcg::Pcg64::seed_from_u64(0));
    let mut noise = || 0.015 * ((0..12).map(|_| random.random::<f64>()).sum::<f64>() - 6.0);
    let views = (0..VIEWS).flat_map(|view| intensity(PI * view as f64 / VIEWS as f64, DISTANCE));
    sandbox.write("scan.npy", &[VIEWS, SIZE, SIZE], views.map(|value| (1.0 + 0.6 * (value - 1.0) + noise()) as f32));
    let flags = format!("--phase {RATIO} --energy {ENERGY} --pitch {PITCH} --unit mm --distance {DISTANCE}");
    let report =
        sandbox.reconstruct(&format!("scan.npy --input-kind transmission --backend cpu --rows 32:33 {flags}")).1;
    assert_eq!(report.warnings, [""; 0]);
}
