//! What earlier releases left on disk still opens, and is never mixed with today's slices.

use std::path::{Path, PathBuf};

use crate::sandbox::Sandbox;

const JOB: &str = "reconstruct counts.npy --flat flats.npy --backend cpu";

fn stored(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/formats").join(name)
}

/// The scan, and these files of a release.
fn with_files(release: &str, names: &[&str]) -> Sandbox {
    let sandbox = Sandbox::new();
    for (release, name) in
        [("0.1.0", "counts.npy"), ("0.1.0", "flats.npy")].into_iter().chain(names.iter().map(|name| (release, *name)))
    {
        sandbox.write_text(name, std::fs::read(stored(&format!("unfinished-{release}/{name}"))).unwrap());
    }
    sandbox
}

#[test]
fn an_unfinished_folder_is_set_aside_whole() {
    for release in ["0.1.0", "3821c5d"] {
        let sandbox = with_files(release, &["slices/.slices_00000-00003.journal", "slices/slice_00000.tif"]);
        let old = std::fs::read(sandbox.path("slices/slice_00000.tif")).unwrap();
        let said = sandbox.ok(&format!("{JOB} -o slices/ --resume")).stderr;
        assert!(said.contains("set aside in") && said.contains("slices.earlier"), "{said}");
        assert_eq!(std::fs::read(sandbox.path("slices.earlier/slice_00000.tif")).unwrap(), old);
        assert_eq!(sandbox.read("slices.earlier").values().len(), 32 * 32);
        sandbox.ok(&format!("{JOB} -o fresh.npy"));
        assert_eq!(sandbox.read("slices").values(), sandbox.read("fresh.npy").values());
    }
}

#[test]
fn an_unfinished_file_is_set_aside_whole() {
    let sandbox = with_files("3821c5d", &[".volume.tif.journal", ".volume.tif.unfinished"]);
    let said = sandbox.ok(&format!("{JOB} -o volume.tif --resume")).stderr;
    assert!(said.contains("volume.earlier.tif"), "{said}");
    let slice = tomogrid::Array::read(stored("unfinished-3821c5d/slices/slice_00000.tif")).unwrap();
    assert_eq!(sandbox.read("volume.earlier.tif").values(), slice.values());
    sandbox.ok(&format!("{JOB} -o fresh.npy"));
    assert_eq!(sandbox.read("volume.tif").values(), sandbox.read("fresh.npy").values());
}

#[test]
fn a_plan_of_format_1_runs() {
    let sandbox = with_files("0.1.0", &[]);
    sandbox.write_text("plan.json", std::fs::read(stored("plan-1.json")).unwrap());
    for tile in 0..2 {
        sandbox.ok(&format!("reconstruct counts.npy --settings plan.json --tile {tile} -o slices/ --resume"));
    }
    assert_eq!(sandbox.read("slices").shape(), [3, 32, 32]);
}
