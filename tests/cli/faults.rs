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
fn run_until(sandbox: &Sandbox, line: &str, fault: (&str, usize)) -> (i32, String) {
    let mut command = sandbox.command(line);
    command.env("TOMOGRID_PREFER_GPU", "1");
    run_with(sandbox, command, fault)
}

fn run_with(sandbox: &Sandbox, mut command: Command, (call, from): (&str, usize)) -> (i32, String) {
    let built = Path::new(env!("CARGO_BIN_EXE_tomogrid")).with_file_name("examples/libfaulty_vulkan.so");
    std::fs::create_dir_all(sandbox.path("loader")).unwrap();
    std::fs::copy(built, sandbox.path("loader/libvulkan.so.1")).expect("run `cargo build --example faulty_vulkan`");
    command.env("LD_LIBRARY_PATH", sandbox.path("loader")).env("REAL_LOADER", real_loader());
    let output = command.env("FAULT", call).env("FAULT_FROM", from.to_string()).output().unwrap();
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

/// Makes Vulkan's loader show lavapipe twice.
fn with_two_adapters(sandbox: &Sandbox, line: &str) -> Command {
    let listed = std::fs::read_dir("/usr/share/vulkan/icd.d").unwrap().map(|entry| entry.unwrap().path());
    let mut own =
        listed.filter(|path| path.to_string_lossy().contains("lvp_icd") && !path.to_string_lossy().contains("i686"));
    let (first, second) = (own.next().expect("lavapipe is not installed"), sandbox.path("second.json"));
    // The loader skips a library that it has loaded.
    let mut manifest: serde_json::Value = serde_json::from_slice(&std::fs::read(&first).unwrap()).unwrap();
    let library = Path::new(&real_loader()).parent().unwrap().join(manifest["ICD"]["library_path"].as_str().unwrap());
    std::fs::copy(library, sandbox.path("second.so")).unwrap();
    manifest["ICD"]["library_path"] = sandbox.path("second.so").to_str().into();
    std::fs::write(&second, manifest.to_string()).unwrap();
    let mut command = sandbox.command(line);
    // Claims on GPUs are files in the temporary folder, where other tests must not meet them.
    command.env("VK_ICD_FILENAMES", std::env::join_paths([first, second]).unwrap()).env("TMPDIR", sandbox.path(""));
    command
}

#[test]
fn two_adapters_give_the_bytes_of_one_and_the_loss_of_one_loses_no_tile() {
    let sandbox = Sandbox::new();
    for scanner in [parallel(40, 80, 24), Scanner::cone(60, 150, 24)] {
        let job = scan(&sandbox, scanner);
        let ([submissions], expected) = (totals(&sandbox, &job, ["submissions"]), sandbox.read("gpu.npy"));
        let line = format!("reconstruct {job} --backend gpu -o two.npy --force -v");
        let (code, said) = run_with(&sandbox, with_two_adapters(&sandbox, &line), ("none", 0));
        assert!(code == 0 && said.contains("2 GPUs share") && sandbox.read("two.npy") == expected, "{job}: {said}");

        let mut command = with_two_adapters(&sandbox, &line);
        command.env("FAULT_ONCE", "1");
        let (code, said) = run_with(&sandbox, command, ("submit", submissions * 4 / 5));
        assert!(code == 0 && said.contains("without one of the GPUs"), "{job}: {said}");
        assert!(distance(&sandbox.read("two.npy"), &expected) < 1e-4, "{job}");
    }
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
    let [stored, mut said] =
        [include_str!("../fixtures/formats/selftest-1.json"), &sandbox.ok("selftest --seconds 0 --json").stdout]
            .map(|text| serde_json::from_str::<serde_json::Value>(text).unwrap());
    // Only the default's timings on the GPU have shares, and one of those comes last.
    said["timings"].as_array_mut().unwrap().reverse();
    assert!(crate::compare::keeps_the_layout(&stored, &said) && said["format"] == 1, "{said}");
    for from in [1, 200] {
        assert_eq!(run_until(&sandbox, "selftest --seconds 0 --json", ("dispatch", from)).0, 1);
    }
}
