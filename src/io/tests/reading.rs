use super::*;
use crate::base::array::Array;
use crate::io::formats::tiff::Layout;
use crate::io::{open, read_array};

#[test]
fn every_encoding_gives_the_same_values() {
    for (name, sample_type) in [
        ("u16.npy", "u16"),
        ("f16.npy", "f16"),
        ("f32.npy", "f32"),
        ("f64-big-endian.npy", "f64"),
        ("i32-fortran.npy", "i32"),
        ("big-endian.tif", "u16"),
        ("bigtiff.tif", "f32"),
        ("tiled.tif", "u16"),
        ("tiled-lzw.tif", "u16"),
        ("lzw.tif", "i16"),
        ("deflate.tif", "f32"),
        ("packbits.tif", "u16"),
        ("one-directory.tif", "u16"),
        ("imagej-one-directory.tif", "u16"),
        ("white-is-zero.tif", "u16"),
    ] {
        let mut scan = open(&fixture(name), None).unwrap();
        assert_eq!((scan.data.sample_type(), scan.files), (sample_type, vec![fixture(name)]));
        assert!(scan.warnings.is_empty() && scan.pitch.is_none(), "{name}");
        assert_ramp(scan.data.as_mut(), name);
    }
    assert_ramp(&mut Array::new(&RAMP_SHAPE, ramp(1080)).unwrap(), "in memory");
}

#[test]
fn an_image_keeps_two_axes() {
    for name in ["image.tif", "image-fortran.npy"] {
        assert_eq!(read_array(&fixture(name)).unwrap(), Array::new(&[18, 20], ramp(360)).unwrap());
    }
}

#[test]
fn signed_values_keep_their_sign() {
    assert_eq!(read_array(&fixture("negative.npy")).unwrap().values(), [-128.0, -1.0, 0.0, 127.0]);
}

#[test]
fn unusable_files_are_refused_by_name() {
    for (name, phrase) in [
        ("absent.npy", "no such file"),
        ("make.py", "give an NPY, TIFF, HDF5, MRC"),
        ("complex.npy", "<c8"),
        ("four-axes.npy", "[2, 2, 2, 2]"),
        ("no-values.npy", "[0, 4]"),
        ("angles.npy", "[3]"),
        ("lzma.tif", "compression 34925"),
        ("uneven.tif", "page 2 is 4 × 6 u8, but page 1 is 4 × 5 u8"),
    ] {
        assert_refused(open(&fixture(name), None), &[name, phrase]);
    }
    assert_refused(read_array(&fixture("colour.tif")), &["colour.tif", "greyscale"]);
    assert_refused(with_file("a.tif", "", read_array), &["a.tif", "empty"]);
    assert_refused(open(&fixture("u16.npy"), Some("data")), &["--dataset"]);
}

#[test]
fn a_file_cut_short_is_refused_on_opening() {
    for name in ["u16.npy", "image.tif", "big-endian.tif", "tiled-lzw.tif", "imagej-one-directory.tif", "exchange.h5"] {
        let bytes = fs::read(fixture(name)).unwrap();
        for length in (1..bytes.len() - 64).step_by(bytes.len() / 50) {
            assert_refused(with_file(name, &bytes[..length], |path| open(path, None)), &[name]);
        }
    }
}

#[test]
fn a_header_that_claims_terabytes_is_refused_with_the_limit() {
    for shape in [[100_000, 100_000, 1_000], [usize::MAX, usize::MAX, 2]] {
        let header = crate::io::formats::npy::preamble(&crate::io::contents::Contents::floats(&shape));
        assert_refused(with_file("huge.npy", header, read_array), &["huge.npy", "1 TiB"]);
    }
    let header = Layout::new(&crate::io::contents::Contents::floats(&[1_000_000, 1_000_000])).preamble();
    assert_refused(with_file("huge.tif", header, read_array), &["huge.tif", "1 TiB"]);
}

#[test]
fn every_spelling_gives_the_same_shifts() {
    for text in ["1.5  -2", "1,5\t-2", "1,5;-2;", "x,y\n\n1.5, -2", "\"x shift\",\"y shift\"\n\"1,5\",\"-2\""] {
        assert_eq!(with_file("shifts", text, crate::io::Shifts::read).unwrap().views, [[1.5, -2.0]], "{text:?}");
    }
}

#[test]
fn npy_headers_are_read_as_numpy_reads_them() {
    let read = |entries: &str, tail: &str| {
        let text = format!("{{'fortran_order': False, {entries}}}{tail}\n");
        let bytes = [b"\x93NUMPY\x01\0", &(text.len() as u16).to_le_bytes()[..], text.as_bytes(), &[7, 9]].concat();
        with_file("a.npy", bytes, read_array)
    };
    assert_eq!(read("'descr': '|u1', 'shape': (1L, 2L)", "").unwrap().values(), [7.0, 9.0]);
    assert_eq!(read("\"descr\": \"|u1\",\n'shape': (1, 2), ", " # {[([(").unwrap().values(), [7.0, 9.0]);
    assert_refused(read("'descr': [('a', '|u1')], 'shape': (1, 2)", ""), &["`record`"]);
    assert_refused(read(&format!("'descr': {}", "[".repeat(5000)), ""), &["`record`"]);
    assert_refused(read("'descr': '|u1'", ""), &["damaged", "shape"]);
}
