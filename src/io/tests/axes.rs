//! What files say of their own layout and geometry.

use super::*;
use crate::base::choices::BeamShape;
use crate::io::{Shifts, open, read_array};

const ANGLES: [f64; 3] = [0.0, 60.5, 120.25];

#[test]
fn kinds_of_tiff_are_read_or_refused_for_the_true_reason() {
    for name in ["trailing-axis", "thumbnail-first", "latin-1", "orientation-2", "orientation-6"] {
        assert_ramp(open(&fixture(&format!("{name}.tif")), None).unwrap().data.as_mut(), name);
    }
    let latin1 = crate::io::text::decode(b"ImageJ=1.11a\nunit=\xb5m\nspacing=2\n");
    let voxel = crate::io::formats::tiff::description::metadata(&latin1, [None; 2]).voxel.unwrap();
    assert_eq!(voxel.unit.as_deref(), Some("µm"));
    assert_eq!(read_array(&fixture("grey-palette.tif")).unwrap().values(), ramp(80));
    for (name, reason) in [("channels", "channel"), ("volumetric", "volumes"), ("colour-palette", "palette of colours")]
    {
        assert_refused(open(&fixture(&format!("{name}.tif")), None), &[reason]);
    }
}

#[cfg(feature = "hdf5")]
#[test]
fn stated_axes_flips_darks_and_pixel_sizes_are_honoured() {
    for name in ["y-theta-x.h5", "x-y-theta.h5"] {
        let mut scan = open(&fixture(name), None).unwrap();
        assert_ramp(scan.data.as_mut(), name);
        assert_ramp(scan.flats.unwrap().as_mut(), name);
        assert_eq!(scan.darks.unwrap().read(&[0], 17..18).unwrap(), [400.0; 20]);
    }
    let wishes = crate::io::Wishes { knows_order: true, ..Default::default() };
    assert_eq!(crate::io::open_with(&fixture("y-theta-x.h5"), wishes).unwrap().data.shape(), [18, 3, 20]);
    for name in ["flipped-flags.nxs", "flipped-turns.nxs"] {
        let mut scan = open(&fixture(name), None).unwrap();
        assert_ramp(scan.data.as_mut(), name);
        assert_eq!(scan.pitch, Some((0.65, "um".into())));
    }
}

#[cfg(feature = "hdf5")]
#[test]
fn data_that_are_not_there_never_read_as_zeros() {
    // The library seeks a file beside its own only if the stored path is absolute on this system.
    let [own, foreign] = if cfg!(windows) {
        ["moved-windows.h5", "moved-absolute.h5"]
    } else {
        ["moved-absolute.h5", "moved-windows.h5"]
    };
    assert_ramp(open(&fixture(own), None).unwrap().data.as_mut(), "absolute");
    for name in ["moved-relative.h5", foreign, "moved-nested.h5"] {
        assert_refused(open(&fixture(name), None), &["u16.h5", "missing"]);
    }
    assert_refused(open(&fixture("empty-views.h5"), None), &["16000000"]);
}

#[test]
fn a_tilt_series_has_the_angles_of_its_header_or_of_the_list_beside_it() {
    assert_ramp(open(&fixture("rows-are-x.mrc"), None).unwrap().data.as_mut(), "mapc");
    for name in ["fei.mrc", "old-fei.mrc", "serialem.mrc"] {
        let mut scan = open(&fixture(name), None).unwrap();
        assert_ramp(scan.data.as_mut(), name);
        assert_eq!(scan.angles.unwrap().values, ANGLES, "{name}");
        assert_eq!(scan.pitch, name.contains("fei").then(|| (2.5, "angstrom".into())));
    }
    with_file("series.st", fs::read(fixture("fei.mrc")).unwrap(), |path| {
        for (extension, text, first) in
            [("rawtlt", "-3\n0\n3\n", -3.0), ("tlt", "-2\n0\n", ANGLES[0]), ("tlt", "-2\n0\n2\n", -2.0)]
        {
            fs::write(path.with_extension(extension), text).unwrap();
            let scan = open(path, None).unwrap();
            assert_eq!((scan.angles.unwrap().values[0], scan.angle_fault.is_some()), (first, text.len() == 5));
        }
    });
}

#[test]
fn a_matlab_struct_opens_with_its_geometry() {
    for name in ["cone.mat", "fan.mat", "cone-7.3.mat"].into_iter().take(2 + usize::from(cfg!(feature = "hdf5"))) {
        let mut scan = open(&fixture(name), None).unwrap();
        let source = scan.source.unwrap();
        match source.shape {
            BeamShape::Fan => assert_eq!((scan.data.rank(), scan.data.read(&[0], 0..3).unwrap()), (2, ramp(60))),
            _ => assert_ramp(scan.data.as_mut(), name),
        }
        assert_eq!(([source.to_axis, source.to_detector], scan.pitch), ([400.0, 500.0], Some((0.2, "cm".into()))));
        assert_eq!(scan.angles.unwrap().values, ANGLES);
    }
}

#[test]
fn shifts_of_format_1_and_plain_lists_are_read() {
    let views = vec![[1.5, -2.0], [0.0, 0.125]];
    let stored = Shifts { views: views.clone(), center: Some(9.25), tilt: Some(-1.5) };
    assert_eq!(Shifts::read(&fixture("../formats/shifts-1.txt")).unwrap(), stored);
    for text in ["x y\r\n1.5 -2\r\n0 0.125\r\n", "1,5;-2\n0;0,125", "1.5,-2\n\n0,0.125 # last"] {
        assert_eq!(with_file("shifts.txt", text, Shifts::read).unwrap().views, views);
    }
    assert_refused(with_file("shifts.txt", "1 2\n1 2 3", Shifts::read), &["line 2"]);
    assert_refused(with_file("shifts.txt", "# format = 2\n1 2", Shifts::read), &["format 2"]);
}
