use super::*;
use crate::io::open;

#[test]
fn the_image_key_splits_frames_and_angles() {
    for (name, dataset) in
        [("nxtomo.nxs", None), ("nxtomo.nxs", Some("entry/data/data")), ("two-entries.nxs", Some("/first/data/data"))]
    {
        let mut scan = open(&fixture(name), dataset).unwrap();
        assert_ramp(scan.data.as_mut(), name);
        assert_eq!(scan.flats.unwrap().read(&[0, 1], 2..3).unwrap(), [[2000.0; 20], [2002.0; 20]].concat());
        assert_eq!(scan.darks.unwrap().read(&[0], 2..3).unwrap(), [7.0; 20]);
        let angles = scan.angles.unwrap();
        assert_eq!((angles.values, angles.in_degrees), (vec![0.0, 60.5, 120.25], Some(true)));
        assert_eq!((scan.pitch, scan.files), (Some((0.65, "um".into())), vec![fixture(name)]));
        assert_said(&scan.notes, "3 projections, 2 flats, 1 darks and 1 frames to drop");
    }
}

#[test]
fn several_scans_and_unknown_keys_are_refused() {
    let path = fixture("two-entries.nxs");
    assert_refused(open(&path, None), &["--dataset", "/first/instrument/detector/data", "/second/"]);
    assert_refused(open(&path, Some("/second/data/data")), &["image_key is 5 for frame 6"]);
}

#[test]
fn data_exchange_gives_its_pixel_size_if_sane() {
    assert_eq!(open(&fixture("pitch.h5"), None).unwrap().pitch, Some((0.0025, "mm".into())));
    let scan = open(&fixture("zero-pitch.h5"), None).unwrap();
    assert_eq!(scan.pitch, None);
    assert_said(&scan.notes, "0 mm is no likely size");
}
