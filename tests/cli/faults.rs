//! A GPU that fails at any point of a job. `tests/faults/vulkan.rs` makes it fail.

#![cfg(target_os = "linux")]

use std::path::Path;
use std::process::Command;

use crate::balls::Scanner;
use crate::gpu::{parallel, scan, totals};
use crate::sandbox::{Sandbox, distance};

fn real_loader() -> String {
    let listed = String::from_utf8(Command::new("/sbin/ldconfig").arg("-p").output().unwrap().stdout).unwrap();
    let line = listed.lines().find(|line| line.contains("libvulkan.so.1 ")).expect("Vulkan's loader is not installed");
    line.rsplit(' ').next().unwrap().into()
}

/// The exit code, and what was said.
fn run_until(sandbox: &Sandbox, line: &str, (call, from): (&str, usize)) -> (i32, String) {
    let built = Path::new(env!("CARGO_BIN_EXE_tomogrid")).with_file_name("examples/libfaulty_vulkan.so");
    std::fs::create_dir_all(sandbox.path("loader")).unwrap();
    std::fs::copy(built, sandbox.path("loader/libvulkan.so.1")).expect("run `cargo build --example faulty_vulkan`");
    let mut command = sandbox.command(line);
    command.env("LD_LIBRARY_PATH", sandbox.path("loader")).env("REAL_LOADER", real_loader());
    let output = command
        .env("TOMOGRID_PREFER_GPU", "1")
        .env("FAULT", call)
        .env("FAULT_FROM", from.to_string())
        .output()
        .unwrap();
    (output.status.code().unwrap_or(-1), String::from_utf8_lossy(&output.stderr).into())
}

#[test]
fn a_fault_at_any_point_gives_the_cpus_image_or_a_clear_error() {
    let sandbox = Sandbox::new();
    let jobs = [
        (parallel(10, 36, 24), ""),
        (parallel(10, 40, 24), "--regularizer isotropic --lambda 0.1"),
        (Scanner::cone(24, 66, 24), "--solver fbp"),
    ];
    for (scanner, flags) in jobs {
        let job = format!("{} {flags}", scan(&sandbox, scanner));
        let expected = sandbox.reconstruct(&format!("{job} --backend cpu")).0;
        // `auto` gives the choice of λ to the GPU too, so it has more calls than these.
        let [dispatches, submissions] = totals(&sandbox, &job, ["dispatches", "submissions"]);
        let points = [("dispatch", dispatches), ("submit", submissions), ("wait", submissions), ("allocate", 5)];
        for fault in points.into_iter().flat_map(|(call, all)| [1, all / 2, all].map(|from| (call, from))) {
            let (code, said) = run_until(&sandbox, &format!("reconstruct {job} -o auto.npy"), fault);
            let apart = distance(&sandbox.read("auto.npy"), &expected);
            assert!(code == 0 && apart < 0.01 && !said.contains("bug"), "{job} {fault:?}: {apart} {said}");
            // Memory may run out after the last request for it.
            assert!(
                said.contains("moving to the CPU") || (fault.0 == "allocate" && fault.1 > 1),
                "{job} {fault:?}: {said}"
            );

            let (code, said) =
                run_until(&sandbox, &format!("reconstruct {job} --backend gpu -o gpu.npy --force"), fault);
            let is_right = code == 0 && distance(&sandbox.read("gpu.npy"), &expected) < 0.01;
            assert!(
                is_right || (code == 1 && said.contains("--backend cpu") && !said.contains("bug")),
                "{job} {fault:?}: {said}"
            );
        }
    }
}

#[test]
fn slabs_that_a_gpu_has_finished_are_kept_for_the_cpu() {
    let sandbox = Sandbox::new();
    let job = format!("{} --regularizer isotropic --lambda 0.1", scan(&sandbox, parallel(10, 100, 24)));
    let ([dispatches], expected) = (totals(&sandbox, &job, ["dispatches"]), sandbox.read("gpu.npy"));
    let (code, said) =
        run_until(&sandbox, &format!("reconstruct {job} --backend gpu -o cut.npy"), ("dispatch", dispatches * 9 / 10));
    assert!(code == 1 && said.contains("undone") && said.contains("--resume"), "{said}");
    let said = sandbox.ok(&format!("reconstruct {job} --backend cpu -o cut.npy --resume")).stderr;
    let (finished, first) = (sandbox.read("cut.npy"), 32 * 24 * 24);
    assert!(said.contains("resuming after") && finished.values()[..first] == expected.values()[..first], "{said}");
    assert!(distance(&finished, &expected) < 0.01);
}

#[test]
fn the_selftest_passes_unless_the_driver_drops_work() {
    let sandbox = Sandbox::new();
    for backend in ["cpu", "gpu"] {
        let said = sandbox.ok(&format!("selftest --backend {backend} --seconds 0")).stdout;
        assert!(
            said.contains("every kernel is right") && said.contains("cone beam") && said.contains(" h\n"),
            "{said}"
        );
        assert_eq!(said.contains("driver ") && said.contains("ParallelBack"), backend == "gpu", "{said}");
    }
    for from in [1, 200] {
        assert_eq!(run_until(&sandbox, "selftest --seconds 0 --json", ("dispatch", from)).0, 1);
    }
}
