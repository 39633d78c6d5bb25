//! Whole jobs on a GPU: what they ask of it, and how near they come to the CPU's.

use crate::balls::{Balls, Scanner};
use crate::laboratory::slices;
use crate::sandbox::{Sandbox, distance, noisy};

/// Noisy balls within a large one, with the flags for their scan.
pub fn scan(sandbox: &Sandbox, scanner: Scanner) -> String {
    let mut balls = Balls::scattered(0, scanner.rows, scanner.bins);
    balls.0.push([0.0, 0.0, 0.0, 0.45 * scanner.bins as f64, 1.0 / scanner.bins as f64]);
    scanner.write(sandbox, noisy(&balls.scan(scanner), 0.02))
}

pub fn parallel(views: usize, rows: usize, bins: usize) -> Scanner {
    Scanner { source: None, turn: 180.0, ..Scanner::cone(views, rows, bins) }
}

/// These totals of a job on the GPU, whose result is `gpu.npy`.
pub fn totals<const N: usize>(sandbox: &Sandbox, job: &str, names: [&str; N]) -> [usize; N] {
    let mut command = sandbox.command(&format!("reconstruct {job} --backend gpu -o gpu.npy --force"));
    let output = command.env("RUST_LOG", "tomogrid=info").output().unwrap();
    let log = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{log}");
    let last = log.rsplit("GPU totals").next().unwrap();
    names.map(|name| {
        last.split(&format!(" {name}: ")).nth(1).unwrap().split([',', ' ']).next().unwrap().parse().unwrap()
    })
}

#[test]
fn thirty_two_slices_share_their_dispatches_and_buffers() {
    let sandbox = Sandbox::new();
    for (views, flags) in [
        (12, ""),
        (12, "--regularizer isotropic --lambda 0.1"),
        (48, "--regularizer isotropic --lambda 0.1 --projector fourier"),
        (12, "--solver fbp"),
    ] {
        let [one, many] = [1, 32].map(|rows| {
            let job = format!("{} {flags}", scan(&sandbox, parallel(views, rows, 40)));
            totals(&sandbox, &job, ["dispatches", "buffers"])
        });
        assert!(many[0] <= 4 * one[0] && many[1] <= 4 * one[1], "{flags}: {one:?} {many:?}");
    }
}

#[test]
fn the_steps_and_the_guard_send_back_little_more_than_their_image() {
    let sandbox = Sandbox::new();
    let job = format!("{} --solver steps --min 0", scan(&sandbox, parallel(96, 12, 64)));
    let [read] = totals(&sandbox, &job, ["bytes_read"]);
    let image = 4 * sandbox.read("gpu.npy").values().len();
    assert!(read < 2 * image, "{read} for {image}");
}

#[test]
fn a_slice_on_the_gpu_owes_nothing_to_those_beside_it() {
    let sandbox = Sandbox::new();
    let job = format!("{} --regularizer isotropic --lambda 0.1 --backend gpu", scan(&sandbox, parallel(12, 7, 32)));
    let whole = sandbox.reconstruct(&job).0;
    assert!(sandbox.reconstruct(&format!("{job} --rows 2:4")).0 == slices(&whole, 2..4));
    assert!(sandbox.reconstruct(&format!("{job} --device-memory 3M --device 0")).0 == whole);
    sandbox.refused(&format!("reconstruct {job} --device 9 -o a.npy"), &["--device 9", "index"]);
}

#[test]
fn defaults_agree_with_the_cpu_also_in_little_memory() {
    let sandbox = Sandbox::new();
    let cone = Scanner::cone(40, 72, 32);
    for (scanner, fan, memory) in
        [(parallel(96, 40, 32), false, "6M"), (Scanner { rows: 40, ..cone }, true, "4M"), (cone, false, "4M")]
    {
        let job = scan(&sandbox, scanner).replace("cone", if fan { "fan" } else { "cone" });
        let (expected, chosen) = sandbox.reconstruct(&format!("{job} --backend cpu"));
        for limit in [String::new(), format!("--device-memory {memory}")] {
            let outcome = sandbox.ok(&format!("reconstruct {job} --backend gpu {limit} -o gpu.npy --report gpu.json"));
            let (apart, report) = (distance(&sandbox.read("gpu.npy"), &expected), sandbox.report("gpu.json"));
            assert!(apart < 0.01 && report.warnings == chosen.warnings, "{job} {limit}: {apart} {:?}", report.warnings);
            assert_eq!(outcome.stderr.contains("thinner"), !limit.is_empty(), "{}", outcome.stderr);
        }
    }
}
