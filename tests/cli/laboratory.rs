//! Cones in slabs: FDK and the default, by rows, under a memory limit, and cut short.

use std::ops::Range;
use std::process::Stdio;

use tomogrid::Array;

use crate::balls::{Balls, Scanner};
use crate::sandbox::{Sandbox, distance, noisy, warns};

pub fn slices(volume: &Array, some: Range<usize>) -> Array {
    let [rows, columns] = [volume.shape()[1], volume.shape()[2]];
    Array::new(
        &[some.len(), rows, columns],
        volume.values()[some.start * rows * columns..some.end * rows * columns].into(),
    )
    .unwrap()
}

/// Without the corners, which not every view sees.
pub fn in_field(volume: &Array) -> Array {
    let size = volume.shape()[2];
    let place = |index: usize| (index % size) as f32 - (size - 1) as f32 / 2.0;
    let value = |(at, value): (usize, &f32)| value * f32::from(place(at).hypot(place(at / size)) < 0.48 * size as f32);
    Array::new(volume.shape(), volume.values().iter().enumerate().map(value).collect()).unwrap()
}

/// Balls within a large one, with the flags for their scan.
fn scan(views: usize, rows: usize, bins: usize) -> (Sandbox, String, Array) {
    let (sandbox, scanner, mut balls) =
        (Sandbox::new(), Scanner::cone(views, rows, bins), Balls::scattered(0, rows, bins));
    balls.0.push([0.0, 0.0, 0.0, 0.45 * bins as f64, 1.0 / bins as f64]);
    let job = scanner.write(&sandbox, noisy(&balls.scan(scanner), 0.01)) + " --backend cpu";
    (sandbox, job, balls.volume(rows, bins))
}

fn least_limit(sandbox: &Sandbox, job: &str) -> u64 {
    let info: serde_json::Value = serde_json::from_str(&sandbox.ok(&format!("info {job} --json")).stdout).unwrap();
    info["memory_needed"].as_u64().unwrap() + (2 << 20)
}

#[test]
fn some_rows_give_the_slices_of_the_whole_volume() {
    let (sandbox, job, truth) = scan(72, 80, 48);
    for (solver, tolerance) in [("fbp", 1e-5), ("auto", 1e-5), ("auto --bin 2", 0.01)] {
        let (whole, report) = sandbox.reconstruct(&format!("{job} --solver {solver}"));
        let step = 80 / whole.shape()[0];
        for rows in [16..24, 34..50, 60..62] {
            let some = sandbox.reconstruct(&format!("{job} --solver {solver} --rows {}:{}", rows.start, rows.end)).0;
            let apart = distance(&some, &slices(&whole, rows.start / step..rows.end / step));
            assert!(apart < tolerance, "{solver} {rows:?}: {apart}");
        }
        if solver == "auto" {
            assert_eq!(Vec::from_iter(report.runs.iter().map(|run| run.rows)), [[0, 40], [40, 80]]);
            assert!(
                distance(&whole, &truth) < 0.1 && report.warnings.is_empty(),
                "{} {:?}",
                distance(&whole, &truth),
                report.warnings
            );
        }
    }
}

#[test]
fn a_memory_limit_changes_no_slice_and_leaves_no_file() {
    for (views, solver, tolerance) in [(250, "fbp", 1e-4), (60, "auto", 2e-3), (14, "auto", 2e-3)] {
        let (sandbox, job, _) = scan(views, 130, 64);
        let job = format!("{job} --solver {solver}");
        let (free, limit) = (sandbox.reconstruct(&job).0, least_limit(&sandbox, &job));
        std::fs::create_dir_all(sandbox.path("scratch")).unwrap();
        let outcome = sandbox.ok(&format!("reconstruct {job} --memory-limit {limit} --scratch scratch -o tight.npy"));
        assert!(outcome.stderr.contains("scratch files") && !outcome.stderr.contains("warning"), "{}", outcome.stderr);
        assert!(
            distance(&sandbox.read("tight.npy"), &free) < tolerance,
            "{job}: {}",
            distance(&sandbox.read("tight.npy"), &free)
        );
        assert_eq!(sandbox.path("scratch").read_dir().unwrap().count(), 0);
    }
}

#[test]
fn a_cone_that_cannot_fit_is_refused_with_what_would_do() {
    let sandbox = Sandbox::new();
    let job = Scanner::cone(2, 600, 600).write(&sandbox, vec![0.0; 720_000]) + " --backend cpu";
    sandbox.refused(&format!("reconstruct {job} -o a.tif --solver lbfgs --memory-limit 1G"), &["--bin 4", "--rows"]);
    sandbox.refused(&format!("reconstruct {job} -o a.tif --memory-limit 200M"), &["--bin 2", "give --memory-limit"]);
    assert!(least_limit(&sandbox, &format!("{job} --bin 2")) < 200 << 20 && least_limit(&sandbox, &job) < 500 << 20);
}

#[test]
fn a_cone_that_is_killed_keeps_its_finished_slabs() {
    let (sandbox, job, _) = scan(40, 80, 64);
    let line =
        |output: &str| format!("reconstruct {job} --lambda 0.1 --tolerance 0 --iterations 19 --threads 1 -o {output}");
    sandbox.ok(&line("whole.npy"));
    let mut child = sandbox.command(&line("cut.npy")).stderr(Stdio::null()).spawn().unwrap();
    while std::fs::read_to_string(sandbox.path(".cut.npy.journal")).map_or(0, |journal| journal.matches('\n').count())
        < 41
    {
        assert!(child.try_wait().unwrap().is_none(), "it ended before it could be cut");
        std::thread::sleep(std::time::Duration::from_millis(1));
    }
    child.kill().and_then(|()| child.wait()).unwrap();
    assert!(sandbox.ok(&line("cut.npy --resume --report report.json")).stderr.contains("resuming after 40"));
    assert!(sandbox.read("cut.npy") == sandbox.read("whole.npy") && sandbox.report("report.json").runs.len() == 2);
}

#[test]
fn a_cone_has_the_same_bytes_when_it_is_run_again_or_resumed_within_a_slab() {
    let (sandbox, job, _) = scan(48, 72, 48);
    let whole = sandbox.reconstruct(&format!("{job} --solver fbp")).0;
    sandbox.ok(&format!("reconstruct {job} --solver fbp -o cut/"));
    std::fs::remove_file(sandbox.path("cut/slice_00025.tif")).unwrap();
    assert!(sandbox.ok(&format!("reconstruct {job} --solver fbp -o cut/ --resume")).stderr.contains("after 25"));
    assert!(sandbox.read("cut") == whole);
    let job = format!("{job} --iterations 3 --regularizer learned --lambda 0.05 --rho 0.0003");
    let job = format!("{job} --memory-limit {}", least_limit(&sandbox, &job));
    let first = sandbox.reconstruct(&job).0;
    assert!((0..5).all(|_| sandbox.reconstruct(&job).0 == first));
}

#[test]
fn fdk_weights_short_scans_and_offset_detectors() {
    let (sandbox, full, mut balls) = (Sandbox::new(), Scanner::cone(180, 70, 64), Balls::scattered(4, 40, 64));
    balls.0.push([0.0, 0.0, 0.0, 28.0, 0.02]);
    let truth = slices(&balls.volume(70, 64), 27..43);
    let error = |scanner: Scanner| {
        let job = scanner.write(&sandbox, balls.scan(scanner).values().to_vec());
        let image =
            sandbox.reconstruct(&format!("{job} --solver fbp --size 64 --center {} --rows 27:43", scanner.center)).0;
        distance(&in_field(&image), &truth)
    };
    let [full, short, offset] =
        [full, Scanner { turn: 204.0, ..full }, Scanner { bins: 40, center: 7.5, ..full }].map(error);
    assert!(full < 0.08 && short < 1.4 * full && offset < 1.4 * full, "{full} {short} {offset}");
}

#[test]
fn the_default_sharpens_flat_ends_as_a_long_solve_does() {
    let (sandbox, scanner) = (Sandbox::new(), Scanner::cone(100, 64, 64));
    let voxel = |at: usize| {
        f32::from(
            ((at / 64 % 64) as f32 - 31.5).hypot((at % 64) as f32 - 31.5) < 26.0 && (11..53).contains(&(at / 4096)),
        )
    };
    sandbox.write("truth.npy", &[64; 3], (0..1 << 18).map(voxel));
    sandbox.ok(&format!("project truth.npy {} --views 100 -o clean.npy", scanner.flags()));
    let job = scanner.write(&sandbox, noisy(&sandbox.read("clean.npy"), 0.03)) + " --backend cpu --regularizer learned";
    let (quick, report) = sandbox.reconstruct(&job);
    let long = sandbox
        .reconstruct(&format!("{job} --lambda {} --rho {} --tolerance 0 --iterations 100", report.lambda, report.rho))
        .0;
    let [quick, long, fdk] = [quick, long, sandbox.reconstruct(&format!("{job} --solver fbp")).0]
        .map(|image| distance(&image, &sandbox.read("truth.npy")));
    let work = report.runs[0].history.last().unwrap().work;
    assert!(quick < 1.12 * long && quick < 0.3 * fdk && work < 9.0, "{quick} {long} {fdk} {work}");
}

#[test]
#[ignore = "needs TOMOGRID_TEST_DATA"]
fn the_head_gives_one_image_whichever_sense_its_angles_have() {
    let (sandbox, data) = (Sandbox::new(), std::env::var("TOMOGRID_TEST_DATA").unwrap());
    let angles = std::fs::read_to_string(format!("{data}/cone-head/angles.txt")).unwrap();
    let negated: Vec<String> =
        angles.split_whitespace().map(|angle| (-angle.parse::<f64>().unwrap()).to_string()).collect();
    std::fs::write(sandbox.path("negated.txt"), negated.join("\n")).unwrap();
    let job = "$DATA/cone-head/projections.tif --geometry cone --source-to-axis 1000 --source-to-detector 1500 --pitch 1.552 --solver fbp --memory-limit 1G";
    let (right, report) = sandbox.reconstruct(&format!("{job} --angles $DATA/cone-head/angles.txt"));
    let (mended, warned) = sandbox.reconstruct(&format!("{job} --angles negated.txt"));
    assert!(
        (report.center - 127.75).abs() < 0.3 && !warns(&report, "sense") && warns(&warned, "other direction"),
        "{}",
        report.center
    );
    assert!(right.shape() == [192, 256, 256] && distance(&mended, &right) < 1e-5);
}
