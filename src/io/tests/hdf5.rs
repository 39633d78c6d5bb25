use super::*;
use crate::io::open;

#[test]
fn data_exchange_brings_flats_darks_and_angles() {
    let mut scan = open(&fixture("exchange.h5"), None).unwrap();
    assert_ramp(scan.data.as_mut(), "exchange");
    assert_eq!((scan.format, scan.files), ("HDF5 (Data Exchange)", vec![fixture("exchange.h5")]));
    assert_eq!(scan.flats.unwrap().read(&[0, 1], 2..3).unwrap(), [2000.0; 40]);
    assert_eq!(scan.darks.unwrap().read(&[0], 2..3).unwrap(), [7.0; 20]);
    let angles = scan.angles.unwrap();
    assert_eq!((angles.values, angles.in_degrees), (vec![0.0, 60.5, 120.25], Some(true)));
}

#[test]
fn radians_are_recognised_and_empty_darks_ignored() {
    let mut scan = open(&fixture("radians.h5"), None).unwrap();
    assert_ramp(scan.data.as_mut(), "after a user block");
    assert!(scan.flats.is_none() && scan.darks.is_none());
    let angles = scan.angles.unwrap();
    assert_eq!((angles.values, angles.in_degrees), (vec![0.0, 1.0, 2.0], Some(false)));
}

#[test]
fn every_filter_and_type_gives_the_same_values() {
    for name in ["lzf", "lz4", "zstd", "blosc", "bitshuffle", "checksum", "big-endian", "half"] {
        assert_ramp(open(&fixture("filters.h5"), Some(name)).unwrap().data.as_mut(), name);
    }
}

#[test]
fn links_are_followed_and_their_files_listed() {
    for name in ["external", "/group/data", "soft", "virtual"] {
        let mut scan = open(&fixture("links.h5"), Some(name)).unwrap();
        assert_ramp(scan.data.as_mut(), name);
        assert_eq!(scan.files, [fixture("links.h5"), fixture("exchange.h5")], "{name}");
        assert_eq!(scan.flats.is_some(), name == "/group/data");
    }
}

#[test]
fn the_only_stack_is_taken_and_named() {
    let mut scan = open(&fixture("one-stack.h5"), None).unwrap();
    assert_ramp(scan.data.as_mut(), "one stack");
    assert_eq!(scan.notes, ["reading /scan/images, the only dataset of 3 axes"]);
}

#[test]
fn unusable_datasets_are_refused_with_the_cause() {
    for (file, dataset, phrase) in [
        ("filters.h5", None, "--dataset from /big-endian [3, 18, 20]"),
        ("filters.h5", Some("unknown"), "filter 40000"),
        ("filters.h5", Some("terabytes"), "1 TiB"),
        ("filters.h5", Some("words"), "neither integers nor floats"),
        ("exchange.h5", Some("typo"), "/exchange/data [3, 18, 20]"),
        ("exchange.h5", Some("exchange"), "is a group"),
        ("exchange.h5", Some("exchange/theta"), "shape [3]"),
        ("links.h5", Some("dangling"), "absent.h5"),
        ("links.h5", Some("virtual-dangling"), "absent.h5"),
        ("links.h5", Some("loop"), "in a loop"),
        ("wrong-flats.h5", None, "[1, 3, 5]"),
    ] {
        assert_refused(open(&fixture(file), dataset), &[file, phrase]);
    }
}
