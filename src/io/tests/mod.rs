//! The fixtures are written by `tests/fixtures/io/make.py`, with NumPy, tifffile, h5py, mrcfile and zarr.

mod angles;
mod axes;
mod corruption;
mod folders;
#[cfg(feature = "hdf5")]
mod hdf5;
mod mrc;
#[cfg(feature = "hdf5")]
mod nexus;
mod reading;
mod real_scans;
mod resuming;
mod scanner_corruption;
mod writing;
mod zarr;

use std::fs;
use std::path::{Path, PathBuf};

use super::Stack;
use crate::base::error::{ErrorKind, Result};

const RAMP_SHAPE: [usize; 3] = [3, 18, 20];

fn gate(force: bool) -> &'static super::Gate<'static> {
    Box::leak(Box::new(super::Gate::new([""; 0], force, &())))
}

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/io").join(name)
}

/// Calls `read` on a temporary file that holds `bytes`.
fn with_file<T>(name: &str, bytes: impl AsRef<[u8]>, read: impl FnOnce(&Path) -> T) -> T {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join(name);
    fs::write(&path, bytes).unwrap();
    read(&path)
}

/// Runs the calling test again in a child process under the shell's `limits`. Returns false within that child.
fn rerun_under(limits: &str, folder: &Path) -> bool {
    if !cfg!(target_os = "linux") || limited_folder().is_some() {
        return false;
    }
    let output = std::process::Command::new("sh")
        .args(["-c", &format!("{limits} && exec \"$@\""), "sh"])
        .arg(std::env::current_exe().unwrap())
        .args(["--exact", std::thread::current().name().unwrap(), "--nocapture"])
        .env("TOMOGRID_LIMITED_FOLDER", folder)
        .output()
        .unwrap();
    let text = [output.stdout, output.stderr].concat();
    let text = String::from_utf8_lossy(&text);
    assert!(output.status.success() && text.contains("1 passed"), "{}: {text}", output.status);
    true
}

/// The folder that [`rerun_under`] hands to its child.
fn limited_folder() -> Option<PathBuf> {
    std::env::var_os("TOMOGRID_LIMITED_FOLDER").map(PathBuf::from)
}

#[track_caller]
fn assert_said(lines: &[String], phrase: &str) {
    assert!(lines.iter().any(|line| line.contains(phrase)), "`{phrase}` is not in {lines:?}");
}

fn ramp(count: usize) -> Vec<f32> {
    (0..count).map(|index| index as f32).collect()
}

/// Checks that each value equals its index, read whole and in parts that cut across strips, tiles and chunks.
fn assert_ramp(stack: &mut dyn Stack, label: &str) {
    assert_eq!((stack.shape(), stack.rank()), (RAMP_SHAPE, 3), "{label}");
    for (frames, rows) in [(&[0, 1, 2][..], 0..18), (&[0, 2], 4..17), (&[1], 17..18), (&[], 0..1), (&[0], 3..3)] {
        let indices = frames.iter().flat_map(|frame| frame * 360 + rows.start * 20..frame * 360 + rows.end * 20);
        let expected: Vec<f32> = indices.map(|index| index as f32).collect();
        assert_eq!(stack.read(frames, rows).unwrap(), expected, "{label}");
    }
    assert!(stack.read(&[3], 0..1).is_err() && stack.read(&[0], 0..19).is_err(), "{label}");
}

#[track_caller]
fn assert_refused<T>(result: Result<T>, phrases: &[&str]) {
    let Err(error) = result else { panic!("accepted what should fail with {phrases:?}") };
    assert_eq!(error.kind(), ErrorKind::Input, "{error}");
    for phrase in phrases {
        assert!(error.to_string().contains(phrase), "`{phrase}` is not in: {error}");
    }
}
