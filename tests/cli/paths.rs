//! Paths as each system has them.

use crate::sandbox::Sandbox;

#[test]
fn long_and_foreign_paths_hold_every_kind_of_result_and_a_pattern_needs_no_shell() {
    let sandbox = Sandbox::with_scan("bone --size 24 --slices 3", 12);
    let expected = sandbox.reconstruct("scan.npy --solver fbp").0;
    // Windows once allowed 260 characters.
    let folder = ["Größe_測定_проба_0123456789_0123456789"; 9].join(std::path::MAIN_SEPARATOR_STR);
    std::fs::create_dir_all(sandbox.path(&folder)).unwrap();
    sandbox.ok(&format!("project truth.npy --views 12 -o {folder}/zähler/"));
    for name in ["é.tif", "é.h5", "é.mrc", "é.nrrd", "é.ome.zarr", "é.npy", "é/"] {
        // Wine cannot resolve so long a path, as the HDF5 library asks it to.
        let output = if cfg!(windows) && name == "é.h5" { name.into() } else { format!("{folder}/{name}") };
        for _ in 0..2 {
            sandbox.ok(&format!("reconstruct {folder}/zähler/*.tif --solver fbp -o {output} --force"));
        }
        assert_eq!(sandbox.read(&output), expected, "{name}");
    }
}
