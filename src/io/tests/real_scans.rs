//! The expected sums come from h5py and tifffile.

use super::*;
use crate::io::{open, read_angles};

fn real(name: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("TOMOGRID_TEST_DATA").expect("TOMOGRID_TEST_DATA is not set")).join(name)
}

/// Checks the sum of row 1 over every third frame.
#[track_caller]
fn assert_holds(stack: &mut dyn Stack, shape: [usize; 3], expected: f64) {
    assert_eq!(stack.shape(), shape);
    let values = stack.read(&Vec::from_iter((0..shape[0]).step_by(3)), 1..2).unwrap();
    let sum: f64 = values.into_iter().map(f64::from).sum();
    assert!((sum - expected).abs() < 1e-12 * expected, "{sum} is not {expected}");
}

#[cfg(feature = "hdf5")]
#[test]
#[ignore = "needs TOMOGRID_TEST_DATA"]
fn tooth() {
    let mut scan = open(&real("tooth/tooth.h5"), None).unwrap();
    assert_holds(scan.data.as_mut(), [181, 2, 640], 801124726.5);
    assert_holds(scan.flats.unwrap().as_mut(), [10, 2, 640], 71565213.25);
    assert_holds(scan.darks.unwrap().as_mut(), [10, 2, 640], 269319.5);
    let angles = scan.angles.unwrap();
    assert_eq!((angles.values[180], angles.in_degrees), (179.00552486187846, Some(true)));
}

#[cfg(feature = "hdf5")]
#[test]
#[ignore = "needs TOMOGRID_TEST_DATA"]
fn nexus_behind_external_links() {
    let path = real("nexus/k11-18014.nxs");
    assert_refused(open(&path, None), &["/entry/imaging/data [3201, 22, 26]"]);
    assert_refused(open(&path, Some("/entry/EtherCAT/data")), &["k11-18014-EtherCAT.h5", "missing"]);
    let mut scan = open(&path, Some("/entry/imaging/data")).unwrap();
    assert_holds(scan.data.as_mut(), [3201, 22, 26], 976390474.0);
    assert_eq!(scan.files, [path, real("nexus/k11-18014/k11-18014-imaging.h5")]);
    assert!(scan.warnings[0].contains("image_key"));
}

#[test]
#[ignore = "needs TOMOGRID_TEST_DATA"]
fn tiffs_and_their_angle_list() {
    let mut neutron = open(&real("neutron-360/sinogram_360_neutron_image.tif"), None).unwrap().data;
    assert_holds(neutron.as_mut(), [1, 459, 503], 16513891.0);
    let mut flat = open(&real("tiff-folder/flat_00001.tiff"), None).unwrap().data;
    assert_holds(flat.as_mut(), [1, 135, 160], 5598769.0);
    let angles = read_angles(&real("tiff-folder/angles.txt")).unwrap();
    assert_eq!((angles.len(), angles[0]), (111, -88.2));
}
