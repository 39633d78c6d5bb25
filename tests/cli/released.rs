//! A job that release 0.1.0 began goes on with that release's objective.

use std::path::Path;
use std::time::{Duration, UNIX_EPOCH};

use crate::sandbox::{Sandbox, distance};

const JOB: &str = "reconstruct counts.npy --flat flats.npy --backend cpu";

#[test]
fn its_unfinished_job_resumes_to_its_slices() {
    let (sandbox, stored) =
        (Sandbox::new(), Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/formats/unfinished-0.1.0"));
    std::fs::create_dir(sandbox.path("slices")).unwrap();
    for name in ["counts.npy", "flats.npy", "slices/.slices_00000-00003.journal", "slices/slice_00000.tif"] {
        std::fs::copy(stored.join(name), sandbox.path(name)).unwrap();
        let file = std::fs::File::options().write(true).open(sandbox.path(name)).unwrap();
        file.set_modified(UNIX_EPOCH + Duration::from_secs(1_700_000_000)).unwrap();
    }
    sandbox.refused(&format!("{JOB} -o slices/ --resume --rings off"), &["rings"]);
    let said = sandbox.ok(&format!("{JOB} -o slices/ --resume")).stderr;
    assert!(said.contains("resuming after 1 finished"), "{said}");
    let expected = tomogrid::Array::read(stored.join("slices")).unwrap();
    assert!(distance(&sandbox.read("slices"), &expected) < 1e-3);

    sandbox.ok(&format!("{JOB} -o fresh.npy"));
    assert!(distance(&sandbox.read("fresh.npy"), &expected) > 0.03, "the scan does not tell the releases apart");
}
