use tempfile::TempDir;

use super::*;
use crate::base::array::Array;
use crate::io::{open, read_array};

/// A folder in which the files hold the frames of the ramp in turn.
fn folder_of(names: &[&str]) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (index, name) in names.iter().enumerate() {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::copy(fixture(&format!("frames/p{}.tif", 9 + index % 3)), path).unwrap();
    }
    folder
}

#[test]
fn frames_come_in_natural_order_without_the_strays() {
    let folder = folder_of(&["p9.tif", "P10.TIFF", "p11.tif", "Thumbs.db", "._p9.tif", "overview.tif"]);
    let mut scan = open(folder.path(), None).unwrap();
    assert_ramp(scan.data.as_mut(), "folder");
    assert_said(&scan.notes, "skipping ._p9.tif, Thumbs.db, overview.tif");
    assert_eq!((scan.files.len(), scan.warnings.len()), (3, 0));
    assert_refused(open(folder.path(), Some("data")), &["--dataset"]);
}

#[test]
fn broken_numbering_is_warned_of() {
    for (names, phrase) in [
        (["s7_1.tif", "s7_2.tif", "s7_10.tif"], "gap between s7_2.tif and s7_10.tif"),
        (["p1.tif", "p1.tiff", "p2.tif"], "same number is on p1.tif and p1.tiff"),
    ] {
        assert_said(&open(folder_of(&names).path(), None).unwrap().warnings, phrase);
    }
}

#[test]
fn series_are_never_joined() {
    let folder = folder_of(&["a1.tif", "a2.tif", "a3.tif", "b1.tif"]);
    let mut scan = open(folder.path(), None).unwrap();
    assert_ramp(scan.data.as_mut(), "the longest");
    assert_said(&scan.notes, "reading a* (3) and skipping b* (1)");
    let names = Vec::from_iter((0..18).map(|index| format!("scan_{}_{}.tif", index / 9, index % 9)));
    assert_refused(
        open(folder_of(&Vec::from_iter(names.iter().map(String::as_str))).path(), None),
        &["2 series", "scan_0_* (9)"],
    );
}

#[test]
fn flats_and_darks_are_split_out_by_name() {
    for names in [
        ["p1.tif", "p2.tif", "p3.tif", "Flat_1.tif", "scanDark.tif"],
        ["raw/p1.tif", "raw/p2.tif", "raw/p3.tif", "flat_1.tif", "dark_1.tif"],
        ["raw/p1.tif", "raw/p2.tif", "raw/p3.tif", "flats/1.tif", "dark_fields/1.tif"],
        ["white_oak_1.tif", "white_oak_2.tif", "white_oak_3.tif", "white_oak_flat.tif", "white_oak_dark.tif"],
    ] {
        let folder = folder_of(&names);
        let mut scan = open(folder.path(), None).unwrap();
        assert_ramp(scan.data.as_mut(), names[4]);
        assert_eq!(scan.flats.unwrap().read(&[0], 0..18).unwrap(), ramp(360));
        assert_eq!(scan.darks.unwrap().read(&[0], 0..18).unwrap(), ramp(720)[360..]);
        assert_said(&scan.notes, "as flats");
        assert_eq!(scan.notes[0].contains("subfolder raw"), names[0].starts_with("raw"));
    }
}

#[test]
fn flats_alone_are_plain_data() {
    for names in [["flat_1.tif", "flat_2.tif", "flat_3.tif"], ["dark_1.tif", "dark_2.tif", "darkend.tif"]] {
        let folder = folder_of(&names);
        let mut scan = open(folder.path(), None).unwrap();
        assert_ramp(scan.data.as_mut(), names[0]);
        assert!(scan.flats.is_none() && scan.darks.is_none());
    }
}

#[test]
fn folders_without_one_scan_are_refused() {
    assert_refused(open(folder_of(&["notes.txt"]).path(), None), &["no TIFF, FITS"]);
    assert_refused(open(folder_of(&["flat.tif", "dark.tif"]).path(), None), &["no projections"]);
    assert_refused(open(folder_of(&["a/1.tif", "b/1.tif"]).path(), None), &["one of a, b"]);
}

#[test]
fn an_odd_frame_is_refused_by_name() {
    for name in ["p3.tif", "flat.tif"] {
        let folder = folder_of(&["p1.tif", "p2.tif"]);
        let odd = folder.path().join(name);
        gate(false).write_array(&odd, &Array::new(&[2, 3], ramp(6)).unwrap()).unwrap();
        assert_refused(open(folder.path(), None), &[name, "2 × 3 f32, but p1.tif is 18 × 20 u16"]);
        fs::write(&odd, &fs::read(fixture("image.tif")).unwrap()[..600]).unwrap();
        assert_refused(open(folder.path(), None), &[name, "cut short"]);
        fs::copy(fixture("tiled.tif"), &odd).unwrap();
        assert_refused(open(folder.path(), None), &[name, "3 frames"]);
    }
}

#[test]
fn an_array_written_as_a_folder_reads_back() {
    let folder = tempfile::tempdir().unwrap();
    let (path, array) = (folder.path().join("out/"), read_array(&fixture("f32.npy")).unwrap());
    array.write(&path).unwrap();
    assert_eq!(read_array(&path).unwrap(), array);
    assert_eq!(read_array(&path.join("slice_00002.tif")).unwrap().values(), &ramp(1080)[720..]);
    assert_refused(array.write(&path), &["already holds slices"]);
}
