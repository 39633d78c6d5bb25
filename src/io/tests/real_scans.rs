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
    assert_refused(open(&path, Some("/entry/EtherCAT/data")), &["k11-18014-EtherCAT.h5", "missing"]);
    for dataset in [None, Some("/entry/imaging/data")] {
        let mut scan = open(&path, dataset).unwrap();
        assert_holds(scan.data.as_mut(), [3001, 22, 26], 937001302.0);
        assert_holds(scan.flats.unwrap().as_mut(), [100, 22, 26], 40214719.0);
        assert_holds(scan.darks.unwrap().as_mut(), [100, 22, 26], 86631.0);
        let angles = scan.angles.unwrap().values;
        assert_eq!((angles.len(), angles[0], angles[3000]), (3001, 89.99511003711643, 269.99462809348137));
        assert_eq!(scan.files.len(), 3);
        assert!(scan.warnings.is_empty(), "{:?}", scan.warnings);
    }
}

#[test]
#[ignore = "needs TOMOGRID_TEST_DATA"]
fn projections_in_a_subfolder() {
    let mut scan = open(&real("tiff-folder"), None).unwrap();
    assert_holds(scan.data.as_mut(), [91, 135, 160], 122901952.0);
    assert_holds(scan.flats.unwrap().as_mut(), [1, 135, 160], 5598769.0);
    assert_eq!((scan.darks.unwrap().shape(), scan.files.len(), scan.warnings.len()), ([1, 135, 160], 93, 0));
    assert_said(&scan.notes, "subfolder tiffs");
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
