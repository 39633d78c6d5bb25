use ::tiff::decoder::{Decoder, DecodingResult, ifd::Value};
use ::tiff::tags::Tag;

use super::*;
use crate::base::array::Array;
use crate::io::contents::Contents;
use crate::io::formats::tiff::Layout;
use crate::io::{VoxelSize, grey_window, read_array, write_png};

fn file_count(folder: &Path) -> usize {
    fs::read_dir(folder).unwrap().count()
}

#[test]
fn npy_has_the_bytes_that_numpy_writes_but_for_its_padding() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("tranche n°1 é.npy");
    gate(false).write_array(&path, &Array::new(&RAMP_SHAPE, ramp(1080)).unwrap()).unwrap();
    let [own, numpys] = [path, fixture("f32.npy")].map(|path| fs::read(path).unwrap());
    let words = |bytes: &[u8]| Vec::from_iter(bytes[..128].iter().copied().filter(|&byte| byte != b' '));
    assert!(words(&own) == words(&numpys) && own[128..] == numpys[128..]);
    assert_eq!(file_count(folder.path()), 1);
}

#[test]
fn shapes_survive_a_round_trip() {
    let folder = tempfile::tempdir().unwrap();
    let hdf5 = cfg!(feature = "hdf5").then_some("a.h5");
    for name in ["a.npy", "a.tif", "a.TIFF", "a.mrc", "a.nrrd", "a.ome.zarr"].into_iter().chain(hdf5) {
        for shape in [&[3, 5][..], &[1, 3, 5], &[4, 1, 3], &[65, 70, 129]] {
            drop(fs::remove_dir_all(folder.path().join(name)));
            let array = Array::new(shape, ramp(shape.iter().product())).unwrap();
            gate(false).write_array(folder.path().join(name), &array).unwrap();
            assert_eq!(read_array(&folder.path().join(name)).unwrap(), array);
        }
    }
}

#[test]
fn both_kinds_of_tiff_carry_the_slices_and_the_voxel_size() {
    for big in [false, true] {
        let mut contents = Contents::floats(&[2, 3, 5]);
        contents.metadata.voxel = Some(VoxelSize { length: 0.65, unit: Some("µm".into()) });
        let mut layout = Layout::new(&contents);
        layout.big = big;
        let slices = ramp(30).into_iter().flat_map(f32::to_le_bytes).collect();
        let bytes = [layout.preamble(), slices, layout.trailer()].concat();
        let mut decoder = Decoder::new(std::io::Cursor::new(bytes)).unwrap();
        let description = decoder.get_tag_ascii_string(Tag::ImageDescription).unwrap();
        assert_eq!(description, "ImageJ=1.11a\nimages=2\nslices=2\nunit=um\nspacing=0.65\n");
        assert_eq!(decoder.get_tag(Tag::XResolution).unwrap(), Value::Rational(1_000_000_000, 650_000_000));
        decoder.next_image().unwrap();
        assert!(matches!(decoder.read_image().unwrap(), DecodingResult::F32(values) if values == ramp(30)[15..]));
        assert!(!decoder.more_images());
    }
}

#[test]
fn tiff_turns_big_at_four_gibibytes() {
    assert!(!Layout::new(&Contents::floats(&[1023, 1024, 1024])).big);
    assert!(Layout::new(&Contents::floats(&[1024, 1024, 1024])).big);
}

#[test]
fn png_maps_the_window_to_grey() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("a.png");
    write_png(gate(false), &path, 3, &[0.0, 1.0, 2.0, 3.0, 9.0, f32::NAN], (1.0, 3.0)).unwrap();
    let picture = image::open(&path).unwrap().into_luma8();
    assert_eq!((picture.width(), picture.into_raw()), (3, vec![0, 0, 128, 255, 255, 0]));
    gate(false).write_array(&path, &Array::new(&[1, 1, 3], vec![-4.0, -3.0, 1.0]).unwrap()).unwrap();
    assert_eq!(image::open(&path).unwrap().into_luma8().into_raw(), [0, 51, 255]);
    assert!(write_png(gate(false), &path, 0, &[], (0.0, 1.0)).is_err());
}

#[test]
fn the_window_ignores_outliers_and_never_closes() {
    let mut values = ramp(1001);
    values[1000] = 1e30;
    values.extend([f32::NAN, f32::INFINITY]);
    assert_eq!(grey_window(&values), (5.0, 995.0));
    let mut speck = vec![0.0; 1_000_000];
    speck[7] = 0.25;
    assert_eq!(grey_window(&speck), (0.0, 0.25));
    assert_eq!(grey_window(&[]), (0.0, 1.0));
    assert_eq!(grey_window(&[0.0; 4]), (0.0, 1.0));
    assert_eq!(grey_window(&[-3.0; 4]), (-3.0, 0.0));
}

#[test]
fn a_file_that_is_being_written_is_locked_and_the_earlier_result_intact() {
    with_file("a.tif", "earlier", |path| {
        gate(false).check_writable(path).unwrap();
        let (lock, array) = (path.with_file_name(".a.tif.lock"), Array::new(&[2, 2], ramp(4)).unwrap());
        let other_run = fs::File::create(&lock).unwrap();
        other_run.lock().unwrap();
        assert_refused(gate(false).write_array(path, &array), &["another run"]);
        drop(other_run);
        fs::remove_file(lock).unwrap();
        assert_eq!((fs::read(path).unwrap(), file_count(path.parent().unwrap())), (b"earlier".to_vec(), 1));
        gate(true).write(path, b"later").unwrap();
        assert_eq!(fs::read(path).unwrap(), b"later");
    });
}

#[test]
fn impossible_outputs_fail_at_once() {
    let folder = tempfile::tempdir().unwrap();
    let create =
        |name: &str| gate(false).write_array(folder.path().join(name), &Array::new(&[2, 2, 2], ramp(8)).unwrap());
    assert_refused(create("a.jpg"), &["a.jpg", ".tif, .npy or .png"]);
    assert_refused(create("absent/a.npy"), &["a.npy", "folder does not exist"]);
    assert_refused(gate(false).check_writable(folder.path()), &["is a folder"]);
    assert_eq!(file_count(folder.path()), 0);
}

#[test]
fn a_disk_without_room_is_noticed_beforehand() {
    let folder = tempfile::tempdir().unwrap();
    let require_space = |bytes| crate::io::partial::require_space(&folder.path().join("a.npy"), bytes);
    assert!(require_space(1).is_ok());
    assert_eq!(require_space(u64::MAX).unwrap_err().kind(), ErrorKind::Failure);
}

#[test]
#[cfg(windows)]
fn a_result_is_kept_beside_an_old_one_that_a_program_has_open() {
    use std::os::windows::fs::OpenOptionsExt;
    with_file("a.txt", "earlier", |path| {
        let _shown = fs::File::options().read(true).share_mode(1).open(path).unwrap();
        assert!(gate(true).write(path, b"later").unwrap_err().is_written_elsewhere());
        assert_eq!(fs::read(path.with_file_name("a.new.txt")).unwrap(), b"later");
    });
}
