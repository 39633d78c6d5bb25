//! Wrong calls and bad files get one clear message and the right exit code.

use crate::sandbox::{Sandbox, finish};

#[test]
fn bad_files_are_named() {
    let sandbox = Sandbox::with_scan("bone --size 32", 8);
    sandbox.ok("project truth.npy --views 8 -o scan.tif");
    sandbox.refused("reconstruct missing.npy -o a.tif", &["missing.npy"]);
    for name in ["scan.npy", "scan.tif"] {
        let (whole, bad) = (std::fs::read(sandbox.path(name)).unwrap(), format!("bad-{name}"));
        for content in [&[][..], &whole[..20], &whole[..whole.len() / 2], b"not a scan at all"] {
            std::fs::write(sandbox.path(&bad), content).unwrap();
            sandbox.refused(&format!("reconstruct {bad} -o a.tif"), &[&bad]);
        }
    }
    sandbox.refused("reconstruct scan.npy -o a.tif --init scan.tif", &["--init", "[8, 32]", "[32, 32]"]);
    sandbox.write("flat.npy", &[1, 31], vec![1.0; 31]);
    sandbox.refused("reconstruct scan.npy -o a.tif --flat flat.npy", &["--flat", "31", "32"]);
    sandbox.write("nan.npy", &[2, 2], vec![f32::NAN; 4]);
    sandbox.refused("project nan.npy -o a.tif --views 3", &["NaN"]);
    assert!(!sandbox.path("a.tif").exists());
}

#[test]
fn bad_flags_are_named() {
    let sandbox = Sandbox::with_scan("bone --size 32", 8);
    let flags = [
        "--no-such-flag",
        "--solver magic",
        "--lambda -1",
        "--lambda nan",
        "--rho 0",
        "--size 0",
        "--iterations -3",
        "--center 99",
        "--center left",
        "--angles 0-180",
        "--angles 5:5",
        "--rows 3:2",
        "--rows 0:9",
        "--view-step 0",
        "--min 2 --max 1",
        "--levels 0",
        "--kappa 7",
        "--threads 0",
        "--pitch 0",
        "--preset paper",
        "--device nonesuch",
    ];
    for flags in flags {
        sandbox.refused(&format!("reconstruct scan.npy -o a.tif {flags}"), &[flags.split(' ').next().unwrap()]);
    }
    sandbox.refused("project truth.npy -o a.npy", &["--views"]);
    sandbox.refused("project truth.npy -o a.npy --views 99999999999", &["--views"]);
    sandbox.refused("phantom bone --size 0 -o a.npy", &["--size"]);
}

#[test]
fn bad_outputs_are_refused_and_inputs_survive() {
    let sandbox = Sandbox::with_scan("bone --size 32", 8);
    let before = sandbox.read("scan.npy");
    sandbox.refused("reconstruct scan.npy -o ./scan.npy", &["input"]);
    sandbox.refused("reconstruct scan.npy -o a.npy --report scan.npy", &["input"]);
    sandbox.refused("backproject scan.npy -o scan.npy", &["input"]);
    sandbox.refused("reconstruct scan.npy -o a.jpeg", &["a.jpeg", ".tif"]);
    sandbox.refused("reconstruct scan.npy -o nowhere/a.tif", &["nowhere"]);
    sandbox.refused("reconstruct scan.npy -o a.tif --report nowhere/a.json", &["nowhere"]);
    assert!(sandbox.read("scan.npy") == before);
}

#[test]
fn a_missing_adapter_fails_only_if_it_was_asked_for() {
    let sandbox = Sandbox::with_scan("bone --size 32", 8);
    // tomogrid is built without OpenGL, so asking for it alone hides every adapter.
    let without_gpu = |line: &str| finish(sandbox.command(line).env("WGPU_BACKEND", "gl"));
    let insisted = without_gpu("reconstruct scan.npy -o a.tif --backend gpu --quiet");
    assert!(insisted.code == Some(1) && insisted.stderr.lines().count() == 1, "{}", insisted.stderr);
    assert!(insisted.stderr.contains("--backend cpu"));
    assert_eq!(without_gpu("reconstruct scan.npy -o a.tif").code, Some(0));
}

#[test]
fn a_folder_of_projections_is_not_replaced_by_its_slices() {
    let sandbox = Sandbox::with_scan("bone --size 16 --slices 3", 5);
    sandbox.ok("project truth.npy --views 5 -o views/");
    sandbox.refused("reconstruct views -o views/ --force", &["views/", "is an input"]);
}
