//! Seeded mutations, which must end in an error or a result. `TOMOGRID_FUZZ_CASES` sets the cases per parser.

use std::panic::{AssertUnwindSafe, catch_unwind};

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use super::*;
use crate::io::formats::tiff::description::stack_axes;
use crate::io::output::journal;
use crate::io::{open, read_angles};

const TOKENS: [&str; 18] = [
    "0",
    "-1",
    ",",
    "\n",
    "\"",
    "'",
    "(",
    ")",
    "1e999",
    "nan",
    "é",
    ";",
    "4294967296",
    "18446744073709551615",
    "[",
    "\u{feff}",
    "#",
    "=",
];

pub(super) fn cases() -> u64 {
    std::env::var("TOMOGRID_FUZZ_CASES").map_or(2000, |cases| cases.parse().unwrap())
}

/// Changes a few places among the first `span` bytes.
fn mutate(random: &mut Pcg64, original: &[u8], span: usize) -> Vec<u8> {
    let mut bytes = original.to_vec();
    for _ in 0..random.random_range(1..4) {
        if bytes.is_empty() {
            break;
        }
        let at = random.random_range(0..bytes.len().min(span));
        let end = bytes.len().min(at + random.random_range(1..9));
        match random.random_range(0..12u8) {
            0 => bytes.truncate(at),
            1 => drop(bytes.drain(at..end)),
            2..5 => drop(bytes.splice(at..end, TOKENS[random.random_range(0..TOKENS.len())].bytes())),
            5..8 => bytes[at..end].fill([0, 0x7f, 0xff][random.random_range(0..3)]),
            8..10 => bytes[at] ^= 1 << random.random_range(0..8),
            _ => bytes[at] = random.random(),
        }
    }
    bytes
}

/// Runs under limits, so that a hang or a huge allocation fails the test.
pub(super) fn fuzz(originals: &[Vec<u8>], span: usize, cases: u64, check: impl Fn(&[u8], &Path)) {
    let folder = tempfile::tempdir().unwrap();
    if rerun_under(&format!("ulimit -v 2000000 && ulimit -t {}", 60 + cases / 100), folder.path()) {
        return;
    }
    for seed in 0..cases {
        let bytes = mutate(&mut Pcg64::seed_from_u64(seed), &originals[seed as usize % originals.len()], span);
        assert!(catch_unwind(AssertUnwindSafe(|| check(&bytes, folder.path()))).is_ok(), "seed {seed}");
    }
}

pub(super) fn fixtures(names: &[&str]) -> Vec<Vec<u8>> {
    names.iter().map(|name| fs::read(fixture(name)).unwrap()).collect()
}

pub(super) fn read_ends(path: &Path) {
    let Ok(scan) = open(path, None) else { return };
    for mut stack in [Some(scan.data), scan.flats, scan.darks].into_iter().flatten() {
        let [frames, height, width] = stack.shape();
        for (frame, row) in [(0, 0), (frames - 1, height - 1)] {
            assert!(stack.read(&[frame], row..row + 1).map_or(true, |values| values.len() == width));
        }
    }
}

fn read_as_scan(bytes: &[u8], folder: &Path) {
    fs::write(folder.join("scan"), bytes).unwrap();
    read_ends(&folder.join("scan"));
}

#[test]
fn npy_headers() {
    fuzz(&fixtures(&["u16.npy", "i32-fortran.npy", "f64-big-endian.npy"]), 128, cases(), read_as_scan);
}

#[test]
fn mrc_headers() {
    fuzz(&fixtures(&["i16.mrc", "u16-big-endian.mrc", "i8.mrc"]), 216, cases(), read_as_scan);
}

#[test]
fn tilt_angles_in_mrc_headers() {
    fuzz(&fixtures(&["fei.mrc", "old-fei.mrc", "serialem.mrc", "rows-are-x.mrc"]), 1300, cases(), read_as_scan);
}

#[test]
fn results_with_their_records() {
    let names = ["../formats/record-1/a.nrrd", "../formats/record-1/a.mrc", "../formats/record-1/a.tif"];
    fuzz(&fixtures(&names), usize::MAX, cases(), read_as_scan);
}

#[test]
fn zarr_headers() {
    let stored = "../formats/record-1/a.ome.zarr/0";
    fuzz(&fixtures(&[&format!("{stored}/.zarray")]), usize::MAX, cases(), |bytes, folder| {
        fs::create_dir_all(folder.join("0/0")).unwrap();
        fs::copy(fixture(stored).join("0/0/0"), folder.join("0/0/0")).unwrap();
        fs::write(folder.join(".zarray"), bytes).unwrap();
        read_ends(folder);
    });
}

#[test]
fn matlab_files() {
    fuzz(&fixtures(&["cone.mat", "fan.mat"]), usize::MAX, cases(), read_as_scan);
}

#[test]
fn lists_of_shifts() {
    fuzz(&fixtures(&["../formats/shifts-1.txt"]), usize::MAX, cases(), |bytes, folder| {
        fs::write(folder.join("shifts"), bytes).unwrap();
        let shifts = crate::io::Shifts::read(&folder.join("shifts")).unwrap_or_default();
        assert!(shifts.views.as_flattened().iter().all(|shift| shift.is_finite()));
    });
}

#[test]
fn tiff_files() {
    let names =
        ["big-endian.tif", "bigtiff.tif", "tiled-lzw.tif", "deflate.tif", "packbits.tif", "imagej-one-directory.tif"];
    let kinds = ["channels.tif", "grey-palette.tif", "thumbnail-first.tif", "latin-1.tif", "orientation-6.tif"];
    fuzz(&fixtures(&[&names[..], &kinds].concat()), 600, 2 * cases(), read_as_scan);
}

#[test]
fn frames_in_other_formats() {
    let names = [
        "a.fits",
        "a.edf",
        "explicit.dcm",
        "implicit.dcm",
        "a.png",
        "a.bmp",
        "a.jpg",
        "rgb.tif",
        "gzip.nrrd",
        "plain.mat",
    ];
    let paths = names.map(|name| format!("kinds/{name}"));
    paths
        .iter()
        .for_each(|path| assert_eq!(crate::io::read_array(&fixture(path)).unwrap().values().len(), 48, "{path}"));
    fuzz(&fixtures(&paths.each_ref().map(String::as_str)), 800, 5 * cases(), read_as_scan);
}

#[test]
fn mdoc_files() {
    let text = "PixelSpacing = 2.2\n[T = Tilt axis angle = 85.3, binning = 1]\n[ZValue = 0]\nTiltAngle = -3\n[ZValue = 1]\nTiltAngle = 3";
    fuzz(&[text.into()], usize::MAX, cases(), |bytes, folder| {
        fs::copy(fixture("i16.mrc"), folder.join("a.mrc")).unwrap();
        fs::write(folder.join("a.mdoc"), bytes).unwrap();
        read_ends(&folder.join("a.mrc"));
    });
}

#[test]
fn tiff_folders() {
    fuzz(&fixtures(&["frames/p9.tif", "frames/p10.tif"]), usize::MAX, cases() / 10, |bytes, folder| {
        fs::copy(fixture("frames/p11.tif"), folder.join("p1.tif")).unwrap();
        fs::write(folder.join("p2.tif"), bytes).unwrap();
        read_ends(folder);
    });
}

#[cfg(feature = "hdf5")]
#[test]
fn hdf5_files() {
    let names = ["exchange.h5", "nxtomo.nxs", "radians.h5", "x-y-theta.h5", "flipped-turns.nxs", "cone-7.3.mat"];
    fuzz(&fixtures(&names), usize::MAX, cases() / 2, read_as_scan);
}

#[test]
fn angle_lists() {
    let mut lists = fixtures(&["angles.npy"]);
    lists.extend(
        [
            "index,angle\r\n0,0.5\r\n1,\"1,5\"\r\n",
            "# a\n0,5\n1,5\n",
            "[1, 2, 3]",
            "a\tb\n1\t2\nfile\tangle\n\tdeg\np\t1\n",
            "1: 0°\n2: 9°",
        ]
        .map(Vec::from),
    );
    fuzz(&lists, usize::MAX, cases(), |bytes, folder| {
        fs::write(folder.join("angles"), bytes).unwrap();
        if let Ok(angles) = read_angles(&folder.join("angles")) {
            assert!(!angles.is_empty() && angles.iter().all(|angle| angle.is_finite()));
        }
    });
}

#[test]
fn imagej_descriptions() {
    let texts = ["ImageJ=1.11a\nimages=6\nslices=3\nframes=2\nchannels=1\n", r#"{"shape": [3, 18, 20]}"#];
    fuzz(&texts.map(Vec::from), usize::MAX, cases(), |bytes, _| drop(stack_axes(&String::from_utf8_lossy(bytes), 20)));
}

#[test]
fn journals() {
    let originals = fixtures(&["../formats/run-1.journal"]);
    fuzz(&originals, usize::MAX, cases(), |bytes, _| {
        if let Ok(Some(contents)) = journal::parse(bytes) {
            let kept = &bytes[..contents.entries.last().map_or(contents.header.1, |entry| entry.1) as usize];
            assert!(originals[0].starts_with(kept), "a changed line was accepted");
        }
    });
}
