//! Long jobs among signals, other jobs and odd names.

#![cfg(target_os = "linux")]

use std::ffi::OsStr;
use std::io::{BufRead, BufReader};
use std::os::unix::ffi::OsStrExt;
use std::process::{Child, Command, Stdio};

use crate::sandbox::{Sandbox, finish, warns};

/// Starts it, and waits until it has said something.
fn started(command: &mut Command) -> Child {
    let mut child = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    BufReader::new(child.stderr.as_mut().unwrap()).read_line(&mut String::new()).unwrap();
    child
}

fn signal(child: &Child, name: &str) {
    assert!(Command::new("sh").args(["-c", &format!("kill -{name} {}", child.id())]).status().unwrap().success());
}

#[test]
fn a_hang_up_stops_a_job_unless_it_is_under_nohup() {
    let sandbox = Sandbox::with_scan("bone --size 96 --slices 60", 30);
    let job = sandbox.command("reconstruct scan.npy -o a.npy --threads 1 --force");
    // The tests may run under nohup themselves, and no shell can undo that.
    for (wrapper, code) in [(&["perl", "-e", "$SIG{HUP} = 'DEFAULT'; exec @ARGV"][..], 130), (&["nohup"], 0)] {
        let command = &mut Command::new(wrapper[0]);
        command.args(&wrapper[1..]).arg(job.get_program()).args(job.get_args());
        command.current_dir(sandbox.path("")).stdin(Stdio::null());
        let mut child = started(command);
        signal(&child, "HUP");
        assert_eq!(child.wait().unwrap().code(), Some(code));
    }
}

#[test]
fn a_job_that_is_stuck_in_a_read_still_stops() {
    let sandbox = Sandbox::with_scan("bone --size 32", 12);
    // Nothing reads its messages, so it blocks for good once the pipe is full.
    let script = "head -c 65536 /dev/zero >&2; exec \"$0\" reconstruct scan.npy -o a.npy";
    let mut command = Command::new("sh");
    command.args(["-c", script, env!("CARGO_BIN_EXE_tomogrid")]).current_dir(sandbox.path("")).stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    while !std::fs::read_dir(format!("/proc/{}/task", child.id())).is_ok_and(|threads| threads.count() > 1) {
        std::thread::sleep(std::time::Duration::from_millis(5));
    }
    signal(&child, "TERM");
    assert_eq!(child.wait().unwrap().code(), Some(130));
}

#[test]
fn another_scans_slices_in_the_folder_are_named() {
    let sandbox = Sandbox::with_scan("bone --size 32 --slices 6", 12);
    sandbox.ok("project truth.npy --views 14 -o other.npy");
    let said = |job: &str| sandbox.ok(&format!("reconstruct {job} --solver fbp --resume -o out/")).stderr;
    assert!(!said("scan.npy --rows 0:1").contains("warning") && !said("scan.npy --rows 1:2").contains("warning"));
    assert!(said("scan.npy --rows 2:3 --size 20").contains("out/ also holds slices from another size"));
    assert!(said("other.npy --rows 3:4").contains("another scan"));
}

#[test]
fn a_reports_settings_as_flags_give_the_same_bytes() {
    let sandbox = Sandbox::with_scan("bone --size 40 --slices 24", 30);
    for flags in ["", "--align auto --thickness 38 --iterations 5", "--angles 0:174 --endpoint --bin 2 --solver fbp"] {
        let image = sandbox.reconstruct(&format!("scan.npy {flags}")).0;
        let report: serde_json::Value =
            serde_json::from_slice(&std::fs::read(sandbox.path("report.json")).unwrap()).unwrap();
        let settings = report["settings"].as_object().unwrap().iter();
        let line = String::from_iter(
            settings.map(|(name, value)| format!(" --{name}={}", value.to_string().trim_matches('"'))),
        );
        assert!(sandbox.reconstruct(&format!("scan.npy{line}")).0 == image, "{line}");
    }
}

#[test]
fn a_report_of_many_slices_keeps_within_the_memory_limit() {
    let sandbox = Sandbox::with_scan("bone --size 8 --slices 3000", 6);
    let report =
        sandbox.reconstruct("scan.npy --lambda 0.1 --tolerance 0 --iterations 40 --memory-limit 60M --backend cpu").1;
    // The empty slices at the ends stop early.
    let long = Vec::from_iter(report.runs.iter().filter(|run| run.history.last().unwrap().k == 40));
    assert!(report.runs.len() == 3000 && long.len() > 2600 && long.iter().all(|run| run.history.len() == 2));
}

#[test]
fn odd_names_are_kept_as_text_or_refused_before_any_work() {
    let sandbox = Sandbox::with_scan("bone --size 32", 12);
    let long = format!("{}.tif", "a".repeat(240));
    let report = sandbox.reconstruct("scan.npy --solver fbp --pitch 2 --unit Å").1;
    assert!(report.options().unwrap().unit.unwrap() == "Å" && !warns(&report, "unit"));
    sandbox.ok(&format!("reconstruct scan.npy --solver fbp --pitch 2 --unit Å -o {long}"));
    assert!(String::from_utf8_lossy(&std::fs::read(sandbox.path(&long)).unwrap()).contains("unit=\\u00C5\n"));
    sandbox.refused(&format!("reconstruct scan.npy -o {}.tif", "a".repeat(260)), &["aaa", "name"]);
    sandbox.refused("reconstruct scan.npy -o /dev/full", &["/dev/full"]);
    sandbox.refused("reconstruct scan.npy -o a.tif --report /dev/full", &["/dev/full", "device"]);

    let odd = OsStr::from_bytes(b"\xff\x1b[31m.npy");
    std::fs::copy(sandbox.path("scan.npy"), sandbox.path("").join(odd)).unwrap();
    let outcome =
        finish(sandbox.command("reconstruct --solver fbp -o").args([OsStr::from_bytes(b"\xfe\x1b[2J.tif"), odd]));
    assert!(
        outcome.code == Some(0) && outcome.stderr.contains("[2J.tif") && !outcome.stderr.contains('\x1b'),
        "{}",
        outcome.stderr
    );
    let outcome = finish(sandbox.command("reconstruct scan.npy -o a.tif --flat").arg(odd));
    assert!(
        outcome.code == Some(2) && outcome.stderr.contains("--flat") && outcome.stderr.contains("UTF-8"),
        "{}",
        outcome.stderr
    );
}
