//! Scans with one compressed projection to a chunk are unpacked once, within the memory limit.

use rand::{RngExt, SeedableRng};
use rust_hdf5::H5File;

use crate::discs::{Discs, turn};
use crate::sandbox::Sandbox;

const SHAPE: [usize; 3] = [60, 700, 256];
/// The calibration reads some dozens of frames again, so only a scan with a usual number of them is read about once.
#[cfg(target_os = "linux")]
const LONG: [usize; 3] = [600, 120, 256];
/// Too little to hold the scan. Under Wine a process starts 64M larger.
const TIGHT: &str = if cfg!(windows) { "--memory-limit 154M" } else { "--memory-limit 90M" };
const JOB: &str = "--solver fbp --size 32 --padding off --backend cpu";

/// Holds the same counts as `packed.h5`, with these chunks, and as `plain.npy`.
fn with_chunks(chunk: [usize; 3]) -> Sandbox {
    of_shape(SHAPE, chunk)
}

fn of_shape(shape: [usize; 3], chunk: [usize; 3]) -> Sandbox {
    let (sandbox, [views, rows, bins], mut random) = (Sandbox::new(), shape, rand_pcg::Pcg64::seed_from_u64(0));
    let sinogram = Discs::body(128.0, 1.0).sinogram(&turn(views, 180.0), bins, 127.5);
    let lines = sinogram.chunks(bins).flat_map(|view| std::iter::repeat_n(view, rows));
    let counts: Vec<u16> =
        lines.flatten().map(|value| (2e4 * (-value).exp()) as u16 + random.random_range(0..100u16)).collect();
    let file = H5File::create(sandbox.path("packed.h5")).unwrap();
    let data = file.new_dataset::<u16>().shape(shape.map(|axis| axis as u64)).chunk(&chunk.map(|axis| axis as u64));
    data.deflate(1).create("data").unwrap().write_raw(&counts).unwrap();
    file.close().unwrap();
    sandbox.write("plain.npy", &shape, counts.into_iter().map(f32::from));
    sandbox
}

#[test]
fn the_result_is_the_same_however_the_scan_is_unpacked() {
    for chunk in [[1, 700, 256], [7, 64, 100], [60, 2, 256]] {
        let sandbox = with_chunks(chunk);
        let plain = sandbox.reconstruct(&format!("plain.npy {JOB} --view-step 2")).0;
        for flags in ["--threads 3", TIGHT] {
            assert!(
                sandbox.reconstruct(&format!("packed.h5 {JOB} --view-step 2 {flags}")).0 == plain,
                "{chunk:?} {flags}"
            );
        }
        let some = sandbox.reconstruct(&format!("packed.h5 {JOB} --view-step 2 --rows 333:335")).0;
        assert!(some.values() == &plain.values()[333 * 1024..335 * 1024]);
    }
}

/// A shell's count includes that of the children it has waited for.
#[cfg(target_os = "linux")]
#[test]
fn each_byte_is_read_once() {
    let sandbox = of_shape(LONG, [1, LONG[1], LONG[2]]);
    let [packed, unpacked] =
        [sandbox.path("packed.h5").metadata().unwrap().len() as f64, 2.0 * LONG.iter().product::<usize>() as f64];
    // Neighbouring blocks of rows overlap a little in the scratch file.
    for (flags, most) in [("", 1.3 * packed), ("--rows 5:6", 1.3 * packed), (TIGHT, 1.3 * (packed + unpacked))] {
        let script = format!(
            "{} reconstruct packed.h5 {JOB} {flags} -o a.npy && cat /proc/$$/io",
            env!("CARGO_BIN_EXE_tomogrid")
        );
        let outcome = crate::sandbox::finish(
            std::process::Command::new("sh").args(["-c", &script]).current_dir(sandbox.path("")),
        );
        let read: f64 = outcome.stdout.split_whitespace().nth(1).expect(&outcome.stderr).parse().unwrap();
        assert!(read < most, "{flags}: {read} bytes of {packed}");
        assert_eq!(outcome.stderr.contains("scratch file"), flags == TIGHT, "{}", outcome.stderr);
    }
}

#[test]
fn a_scratch_file_is_announced_and_never_left_behind() {
    let sandbox = with_chunks([1, 700, 256]);
    let info: serde_json::Value =
        serde_json::from_str(&sandbox.ok(&format!("info packed.h5 {JOB} {TIGHT} --json")).stdout).unwrap();
    assert_eq!([&info["scratch_bytes"], &info["output_bytes"]], [2 * 60 * 700 * 256, 4 * 700 * 32 * 32]);
    assert!(info["seconds"].as_f64().unwrap() > 0.0);

    let line = format!("reconstruct packed.h5 {JOB} {TIGHT} --threads 1 --scratch spare -o a.tif");
    sandbox.refused(&line, &["spare", "--scratch"]);
    std::fs::create_dir(sandbox.path("spare")).unwrap();
    let mut child = sandbox.command(&line).stderr(std::process::Stdio::null()).spawn().unwrap();
    while sandbox.path(".a.tif.unfinished").metadata().map_or(0, |file| file.len()) < 50_000 {
        assert!(child.try_wait().unwrap().is_none(), "it ended before it could be cut");
        std::thread::sleep(std::time::Duration::from_millis(1));
    }
    child.kill().unwrap();
    child.wait().unwrap();
    assert_eq!(sandbox.path("spare").read_dir().unwrap().count(), 0);
    assert!(sandbox.ok(&(line.replace("--scratch spare", "") + " --resume")).stderr.contains("resuming after"));
    let mut left: Vec<_> = sandbox.path("").read_dir().unwrap().map(|file| file.unwrap().file_name()).collect();
    left.sort();
    assert_eq!(left, ["a.tif", "packed.h5", "plain.npy", "spare"]);
}
