//! The default penalty: which one is chosen, when it couples slices, and that it invents nothing.

use serde_json::Value;
use tomogrid::{Array, Coupling, Regularizer, Report};

use crate::discs::{Discs, turn};
use crate::sandbox::{Sandbox, distance, noisy, patch, warns};

const SIZE: usize = 48;
const VIEWS: usize = 40;

/// Writes exact projections of one object for each row, with noise, as `scan.npy`. Returns the truth.
fn write_stack(sandbox: &Sandbox, objects: &[Discs], noise: f32) -> Array {
    let rows: Vec<Vec<f64>> = objects.iter().map(|discs| discs.sinogram(&turn(VIEWS, 180.0), SIZE, 23.5)).collect();
    let frames = (0..VIEWS).flat_map(|view| rows.iter().flat_map(move |row| &row[view * SIZE..][..SIZE]));
    let shape = [VIEWS, rows.len(), SIZE];
    let exact = Array::new(&shape, frames.map(|&value| value as f32).collect()).unwrap();
    sandbox.write("scan.npy", &shape, noisy(&exact, noise));
    let slices = objects.iter().flat_map(|discs| discs.image(SIZE).values().to_vec());
    Array::new(&[rows.len(), SIZE, SIZE], slices.collect()).unwrap()
}

/// A body whose inclusions wind slowly upwards.
fn winding(slices: usize) -> Vec<Discs> {
    let turned = |slice: usize| {
        let (sin, cos) = (0.02 * slice as f64).sin_cos();
        let discs = Discs::body(24.0, 1.0).0.into_iter();
        Discs(discs.map(|[x, y, radius, value]| [x * cos - y * sin, x * sin + y * cos, radius, value]).collect())
    };
    (0..slices).map(turned).collect()
}

fn penalty(report: &Report) -> (Regularizer, Coupling) {
    let options = report.options().unwrap();
    (options.regularizer, options.couple_slices)
}

/// The size of the second difference of the error across slices, at each inner slice.
fn steps(image: &Array, truth: &Array) -> Vec<f32> {
    let errors: Vec<f32> = image.values().iter().zip(truth.values()).map(|(a, b)| a - b).collect();
    let slices: Vec<&[f32]> = errors.chunks(SIZE * SIZE).collect();
    let step = |three: &[&[f32]]| {
        (0..SIZE * SIZE).map(|at| (three[0][at] - 2.0 * three[1][at] + three[2][at]).powi(2)).sum::<f32>().sqrt()
    };
    slices.windows(3).map(step).collect()
}

#[test]
fn coupled_slices_are_better_and_have_no_seams() {
    let sandbox = Sandbox::new();
    let truth = write_stack(&sandbox, &winding(70), 0.03);
    for kind in ["learned", "isotropic"] {
        let job = format!("scan.npy --backend cpu --regularizer {kind}");
        let coupled = sandbox.reconstruct(&format!("{job} --couple-slices on")).0;
        let alone = sandbox.reconstruct(&format!("{job} --couple-slices off")).0;
        assert!(distance(&coupled, &truth) < 0.85 * distance(&alone, &truth), "{kind}");
        let [mut coupled, alone] = [coupled, alone].map(|image| steps(&image, &truth));
        coupled.sort_by(f32::total_cmp);
        let (usual, worst) = (coupled[coupled.len() / 2], coupled[coupled.len() - 1]);
        assert!(worst < 1.5 * usual && alone.iter().all(|&step| step > worst), "{kind}: {usual} {worst}");
    }
}

#[test]
fn a_batch_of_separate_sinograms_is_left_uncoupled() {
    let sandbox = Sandbox::new();
    let batch: Vec<Discs> = winding(600).into_iter().step_by(100).collect();
    for (objects, coupling) in [(batch, Coupling::Off), (winding(6), Coupling::On)] {
        write_stack(&sandbox, &objects, 0.005);
        let (image, report) = sandbox.reconstruct("scan.npy --backend cpu");
        assert_eq!(penalty(&report).1, coupling);
        assert!(image == sandbox.reconstruct(&format!("scan.npy --backend cpu --couple-slices {coupling}")).0);
    }
}

#[test]
fn samples_that_look_alike_are_still_a_batch() {
    let sandbox = Sandbox::new();
    let sinogram = |seed: usize| {
        sandbox.ok(&format!("phantom bone --size 128 --seed {seed} -o truth.npy"));
        sandbox.ok("project truth.npy --views 30 -o one.npy");
        sandbox.read("one.npy").values().to_vec()
    };
    let batch: Vec<Vec<f32>> = (0..6).map(sinogram).collect();
    let frames = (0..30).flat_map(|view| batch.iter().flat_map(move |row| &row[view * 128..][..128]));
    sandbox.write("scan.npy", &[30, 6, 128], frames.copied());
    assert_eq!(penalty(&sandbox.reconstruct("scan.npy --iterations 0").1).1, Coupling::Off);
}

#[test]
fn naming_a_weight_or_a_solver_keeps_the_penalty() {
    let sandbox = Sandbox::new();
    sandbox.ok("phantom bone --size 64 --slices 4 -o truth.npy");
    sandbox.ok("project truth.npy --views 48 --photons 1000 -o scan.npy");
    let run = |flags: &str| sandbox.reconstruct(&format!("scan.npy --backend cpu --iterations 2 {flags}")).1;
    let default = penalty(&run(""));
    assert_eq!(default.0, Regularizer::Learned);
    for flags in ["--lambda 0.01", "--rho 0.001", "--solver lbfgs", "--solver multilevel"] {
        assert_eq!(penalty(&run(flags)), default, "{flags}");
    }
}

#[test]
fn a_limit_that_has_no_room_for_a_slab_uncouples_the_slices_and_says_so() {
    let sandbox = Sandbox::new();
    write_stack(&sandbox, &winding(32), 0.01);
    let job = "scan.npy --backend cpu --iterations 2";
    let info: Value = serde_json::from_str(&sandbox.ok(&format!("info {job} --json")).stdout).unwrap();
    let tight = format!("{job} --memory-limit {}", info["memory_needed"].as_u64().unwrap() + (2 << 20));
    let (image, report) = sandbox.reconstruct(&tight);
    assert!(warns(&report, "each slice is solved alone") && penalty(&report).1 == Coupling::Off);
    assert!(image == sandbox.reconstruct(&format!("{job} --couple-slices off")).0);
    sandbox.refused(&format!("reconstruct {tight} --couple-slices on -o a.npy"), &["--couple-slices off"]);

    let advice = report.warnings.iter().find_map(|warning| warning.split("--memory-limit ").nth(1)).unwrap();
    let enough = advice.split_whitespace().next().unwrap();
    assert_eq!(penalty(&sandbox.reconstruct(&format!("{job} --memory-limit {enough}")).1).1, Coupling::On);
}

#[test]
fn fine_structure_gets_the_learned_penalty_and_flat_regions_total_variation() {
    for (phantom, arc, chosen, other) in [
        ("bone", 180, Regularizer::Learned, Some(Regularizer::Isotropic)),
        ("shepp-logan", 180, Regularizer::Isotropic, Some(Regularizer::Learned)),
        ("bone", 120, Regularizer::Isotropic, None),
    ] {
        let sandbox = Sandbox::with_scan(&format!("{phantom} --size 160"), 1);
        sandbox.ok(&format!("project truth.npy --views 40 --angles 0:{arc} -o scan.npy"));
        sandbox.write("noisy.npy", &[40, 160], noisy(&sandbox.read("scan.npy"), 0.003));
        let (job, truth) = (format!("noisy.npy --angles 0:{arc} --center middle"), sandbox.read("truth.npy"));
        assert!(
            sandbox.ok(&format!("reconstruct {job} -v -o a.npy")).stderr.contains(&format!("the {chosen} penalty"))
        );
        if let Some(other) = other {
            let rival = sandbox.reconstruct(&format!("{job} --regularizer {other}")).0;
            assert!(distance(&sandbox.read("a.npy"), &truth) < distance(&rival, &truth), "{phantom}");
        }
    }
}

#[test]
fn small_pores_stay_and_a_region_keeps_its_mean() {
    let sandbox = Sandbox::new();
    let pores = [(-10.0, 0.0), (0.0, 10.0), (10.0, 0.0)].into_iter().zip([0.8, 0.5, 0.3]);
    let pores = pores.map(|((x, y), contrast)| [x, y, 1.5, -contrast / 24.0]);
    write_stack(&sandbox, &vec![Discs(pores.chain([[0.0, 0.0, 20.0, 1.0 / 24.0]]).collect()); 6], 0.02);
    let image = sandbox.reconstruct("scan.npy --regularizer learned --rings off --rows 3:4").0;
    let at = |row, column, size| 24.0 * patch(&image, row, column, size);
    assert!((at(26, 19, 10) - 1.0).abs() < 0.02, "{}", at(26, 19, 10));
    let darkest_elsewhere = (0..81).map(|k| at(26 + k / 9, 19 + k % 9, 2)).fold(1.0, f64::min);
    for (row, column) in [(23, 13), (13, 23), (23, 33)] {
        assert!(1.0 - at(row, column, 2) > 2.0 * (1.0 - darkest_elsewhere), "{row}, {column}");
    }
}

#[test]
fn pure_noise_gives_no_structure() {
    let sandbox = Sandbox::new();
    for rows in [1, 8] {
        let ones = Array::new(&[VIEWS, rows, SIZE], vec![1.0; VIEWS * rows * SIZE]).unwrap();
        sandbox.write("noise.npy", ones.shape(), noisy(&ones, 1.0).iter().map(|value| value - 1.0));
        let job = "noise.npy --input-kind attenuation --center middle";
        let fbp = sandbox.reconstruct(&format!("{job} --solver fbp")).0;
        let deviation =
            (fbp.values().iter().map(|value| value * value).sum::<f32>() / fbp.values().len() as f32).sqrt();
        for flags in ["", "--min none"] {
            let image = sandbox.reconstruct(&format!("{job} {flags}")).0;
            let largest = image.values().iter().fold(0.0, |largest, value| value.abs().max(largest));
            assert!(largest < 0.1 * deviation, "{rows} rows {flags}: {largest} against {deviation}");
        }
    }
}

#[test]
#[ignore = "needs TOMOGRID_TEST_DATA"]
fn a_real_material_comes_out_better_than_with_total_variation_on_both_backends() {
    let sandbox = Sandbox::new();
    let folder = std::env::var("TOMOGRID_TEST_DATA").unwrap();
    let bone = Array::read(format!("{folder}/volumes/bone.tif")).unwrap();
    let value = |at: usize| {
        let (slice, row, column) = (at / 4096, at / 64 % 64, at % 64);
        let inside = (row as f32 - 31.5).hypot(column as f32 - 31.5) < 30.0;
        f32::from(inside) * bone.values()[((60 + slice) * 128 + 32 + row) * 128 + 48 + column] / 255.0
    };
    sandbox.write("truth.npy", &[6, 64, 64], (0..6 * 4096).map(value));
    sandbox.ok("project truth.npy --views 24 -o exact.npy");
    sandbox.write("scan.npy", &[24, 6, 64], noisy(&sandbox.read("exact.npy"), 0.01));
    let [ours, plain] = ["", "--regularizer isotropic"].map(|flags| {
        distance(&sandbox.reconstruct(&format!("scan.npy --backend cpu {flags}")).0, &sandbox.read("truth.npy"))
    });
    assert!(ours < 0.85 * plain, "{ours} against {plain}");
    let [cpu, gpu] =
        ["cpu", "gpu"].map(|on| sandbox.reconstruct(&format!("scan.npy --backend {on} --iterations 10")).0);
    assert!(distance(&gpu, &cpu) < 1e-3);
}
