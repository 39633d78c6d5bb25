use super::*;
use crate::base::array::Array;
use crate::io::{open, read_array};

fn edited(name: &str, edits: &[(usize, u32)]) -> Result<Array> {
    let mut bytes = fs::read(fixture(name)).unwrap();
    for (offset, word) in edits {
        bytes[*offset..][..4].copy_from_slice(&word.to_le_bytes());
    }
    with_file(name, bytes, read_array)
}

#[test]
fn every_mode_gives_the_same_values() {
    for (name, sample_type) in
        [("i16.mrc", "i16"), ("f32.mrc", "f32"), ("u16-big-endian.mrc", "u16"), ("f16.mrc", "f16")]
    {
        let mut scan = open(&fixture(name), None).unwrap();
        assert_ramp(scan.data.as_mut(), name);
        assert_eq!(scan.data.sample_type(), sample_type);
        assert_eq!(scan.pitch, (name != "f32.mrc").then(|| (2.5, "angstrom".into())));
    }
}

#[test]
fn bytes_are_signed_unless_imod_says_otherwise() {
    assert_eq!(edited("i8.mrc", &[]).unwrap(), Array::new(&[2, 2], vec![-128.0, -1.0, 0.0, 127.0]).unwrap());
    assert_eq!(edited("i8.mrc", &[(152, 1_146_047_817)]).unwrap().values(), [128.0, 255.0, 0.0, 127.0]);
}

#[test]
fn an_old_file_needs_no_signature_or_stamp() {
    assert_eq!(edited("u16-big-endian.mrc", &[(208, 0), (212, 0)]).unwrap().values(), ramp(1080));
}

#[test]
fn bad_headers_are_refused() {
    assert_refused(edited("f32.mrc", &[(12, 4)]), &["f32.mrc", "mode 4"]);
    assert_refused(edited("f32.mrc", &[(0, 1 << 20), (4, 1 << 20)]), &["1 TiB"]);
    assert_refused(edited("f32.mrc", &[(92, u32::MAX)]), &["cut short"]);
}
