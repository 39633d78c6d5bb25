//! Many slices: batching, the memory limit, and runs that are cut short.

#[cfg(unix)]
use std::process::Stdio;

use crate::discs::{Counts, Discs, turn};
use crate::sandbox::Sandbox;
#[cfg(unix)]
use crate::sandbox::finish;

fn volume() -> Sandbox {
    Sandbox::with_scan("bone --size 64 --slices 40", 24)
}

#[test]
fn slices_do_not_depend_on_threads_memory_or_rows() {
    let sandbox = volume();
    let whole = sandbox.reconstruct("scan.npy --backend cpu --threads 3").0;
    let info: serde_json::Value =
        serde_json::from_str(&sandbox.ok("info scan.npy --backend cpu --json").stdout).unwrap();
    let tight = info["memory_to_couple"].as_u64().unwrap() + (2 << 20);
    assert!(sandbox.reconstruct(&format!("scan.npy --backend cpu --threads 1 --memory-limit {tight}")).0 == whole);
    assert!(sandbox.reconstruct("scan.npy --backend cpu --rows 7:8").0.values() == &whole.values()[7 * 4096..8 * 4096]);
    for rows in ["25:40", "0:25"] {
        sandbox.ok(&format!("reconstruct scan.npy --backend cpu --rows {rows} --resume -o slices/"));
    }
    assert!(sandbox.read("slices") == whole);
    sandbox.refused("reconstruct scan.npy -o slices/", &["--resume", "--force"]);
}

#[test]
fn a_job_that_cannot_fit_is_refused_with_what_would() {
    let sandbox = Sandbox::new();
    sandbox.write("wide.npy", &[4, 4096], vec![0.0; 4 * 4096]);
    sandbox.refused("reconstruct wide.npy --backend cpu --memory-limit 200M -o a.tif", &["--memory-limit", "--bin 4"]);
    sandbox.ok("reconstruct wide.npy --backend cpu --memory-limit 200M --bin 4 --solver fbp -o a.tif");
    assert!(sandbox.ok("info wide.npy --memory-limit 200M").stdout.contains("ABOVE"));
}

#[cfg(unix)]
#[test]
fn a_run_that_is_cut_short_resumes_to_the_same_bytes() {
    let sandbox = volume();
    let line = |output: &str| format!("reconstruct scan.npy --backend cpu --tolerance 0 --iterations 250 -o {output}");
    sandbox.ok(&line("whole.tif"));
    let journal_size = || {
        let files = sandbox.path("").read_dir().unwrap().flatten();
        files
            .filter(|file| file.file_name().to_string_lossy().contains("journal"))
            .map(|file| file.metadata().unwrap().len())
            .sum::<u64>()
    };
    for cut in ["INT", "KILL", "disk"] {
        if cut == "disk" {
            let script =
                format!("trap '' XFSZ; ulimit -f 400; exec {} {}", env!("CARGO_BIN_EXE_tomogrid"), line("cut.tif"));
            let outcome = finish(std::process::Command::new("sh").args(["-c", &script]).current_dir(sandbox.path("")));
            assert!(outcome.code == Some(1) && outcome.stderr.contains("--resume"), "{}", outcome.stderr);
        } else {
            // On one thread the second slab is still to come when the first is written.
            let mut child = sandbox.command(&line("cut.tif --threads 1")).stderr(Stdio::null()).spawn().unwrap();
            while journal_size() < 60_000 {
                assert!(child.try_wait().unwrap().is_none(), "it ended before it could be cut");
                std::thread::sleep(std::time::Duration::from_millis(1));
            }
            finish(std::process::Command::new("sh").args(["-c", &format!("kill -{cut} {}", child.id())]));
            assert_eq!(child.wait().unwrap().code(), (cut == "INT").then_some(130));
        }
        assert!(!sandbox.path("cut.tif").exists());
        sandbox.refused(&line("cut.tif"), &["--resume"]);
        sandbox.refused(&line("cut.tif --resume --sharpness 1"), &["sharpness"]);
        sandbox.ok("project truth.npy --views 24 --photons 1e4 -o other.npy");
        sandbox.refused(&line("cut.tif --resume").replace("scan.npy", "other.npy"), &["input"]);
        assert!(sandbox.ok(&line("cut.tif --resume --threads 1")).stderr.contains("resuming after"));
        let [whole, resumed] = ["whole.tif", "cut.tif"].map(|name| std::fs::read(sandbox.path(name)).unwrap());
        assert!(whole == resumed, "{cut}");
        std::fs::remove_file(sandbox.path("cut.tif")).unwrap();
    }
}

#[test]
fn the_survey_does_not_depend_on_the_memory_limit() {
    let (sandbox, discs) = (Sandbox::new(), Discs::body(64.0, 1.0));
    let scan = Counts::new(&discs.sinogram(&turn(200, 180.0), 128, 64.2), [12, 128], |_, _, _| 5e3).write(&sandbox);
    let job = format!("{scan} --backend cpu --bin 2 --solver fbp");
    let info: serde_json::Value = serde_json::from_str(&sandbox.ok(&format!("info {job} --json")).stdout).unwrap();
    let tight = info["memory_needed"].as_u64().unwrap() + (2 << 20);
    assert!(sandbox.reconstruct(&format!("{job} --memory-limit {tight}")).0 == sandbox.reconstruct(&job).0);
}
