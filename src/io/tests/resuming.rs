use std::collections::BTreeMap;

use serde_json::json;

use super::*;
use crate::io::Product;
use crate::io::output::Resumed;
use crate::io::{Destination, Target, fingerprint, open, read_array};

fn target(path: &Path) -> Target<'_> {
    let identity = BTreeMap::from([("lambda".into(), json!(0.1))]);
    Target {
        path,
        shape: &[3, 2, 2],
        voxel: None,
        dtype: crate::base::choices::Dtype::F32,
        range: None,
        first_slice: 0,
        resumable: true,
        product: Product::Reconstruction,
        whole_scan: true,
        resume: false,
        renew: false,
        gate: gate(false),
        identity,
    }
}

fn resuming(path: &Path) -> Target<'_> {
    Target { resume: true, ..target(path) }
}

/// Writes the ramp slice by slice up to `end`, and finishes if that is all of it. Returns the slices that were there.
fn run(target: Target, end: usize) -> Result<usize> {
    let (slices, length, first) = (target.shape[0], target.shape[1] * target.shape[2], target.first_slice);
    let (mut destination, resumed) = Destination::open(target)?;
    let mut done = 0;
    if let Some(Resumed { choices, records, slices }) = resumed {
        assert_eq!(choices, json!({"center": 9.5}));
        assert_eq!(records, Vec::from_iter((0..slices).map(|slice| json!({"slice": slice}))));
        done = slices;
    } else {
        destination.begin(json!({"center": 9.5}), None)?;
    }
    for slice in done..end {
        destination.append(&ramp((first + slice + 1) * length)[(first + slice) * length..], json!({"slice": slice}))?;
    }
    if end == slices {
        destination.finish()?;
    }
    Ok(done)
}

/// Every file under `folder`, with its bytes.
fn snapshot(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths
        .flat_map(|path| if path.is_dir() { snapshot(&path) } else { [(path.clone(), fs::read(path).unwrap())].into() })
        .collect()
}

#[test]
fn a_run_cut_or_damaged_at_any_byte_ends_like_an_unbroken_one() {
    for name in ["a.npy", "a.tif", "a/"] {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join(name);
        run(target(&path), 2).unwrap();
        let unfinished = snapshot(folder.path());
        assert_eq!(run(resuming(&path), 3).unwrap(), 2);
        let resumed = snapshot(folder.path());
        run(Target { gate: gate(true), ..target(&path) }, 3).unwrap();
        let unbroken = snapshot(folder.path());
        assert_eq!((&resumed, unbroken.len()), (&unbroken, if name == "a/" { 4 } else { 1 }));
        assert_eq!(read_array(&path).unwrap().values(), ramp(12));
        for (victim, bytes) in &unfinished {
            let cut = (0..bytes.len()).map(|length| bytes[..length].to_vec());
            let flipped = [&bytes[..bytes.len() - 1], &[!bytes[bytes.len() - 1]]].concat();
            for damaged in cut.chain([flipped]) {
                unbroken.keys().for_each(|file| fs::remove_file(file).unwrap());
                unfinished.iter().for_each(|(file, bytes)| fs::write(file, bytes).unwrap());
                fs::write(victim, &damaged).unwrap();
                assert!(run(resuming(&path), 3).unwrap() < 2);
                assert_eq!(snapshot(folder.path()), unbroken, "{victim:?} at {}", damaged.len());
            }
        }
    }
}

#[test]
fn every_format_and_type_resumes_to_the_bytes_of_an_unbroken_run() {
    use crate::base::choices::Dtype;
    let names = ["a.tif", "a/", "a.mrc", "a.nrrd", "a.ome.zarr", "a.png", "a.h5"];
    for name in &names[..names.len() - usize::from(!cfg!(feature = "hdf5"))] {
        for (dtype, range) in [(Dtype::F32, None), (Dtype::U16, None), (Dtype::U8, Some([2.0, 9.0]))] {
            let folder = tempfile::tempdir().unwrap();
            let path = folder.path().join(name);
            let target = || Target { dtype, range, ..target(&path) };
            run(target(), 2).unwrap();
            assert_eq!(run(Target { resume: true, ..target() }, 3).unwrap(), 2, "{name} {dtype:?}");
            let resumed = snapshot(folder.path());
            run(Target { gate: gate(true), ..target() }, 3).unwrap();
            assert!(!resumed.is_empty() && resumed == snapshot(folder.path()), "{name} {dtype:?}");
        }
    }
}

#[test]
fn a_journal_of_format_1_gives_up_its_slices() {
    let folder = tempfile::tempdir().unwrap();
    for kind in ["journal", "unfinished"] {
        fs::copy(fixture(&format!("../formats/run-1.{kind}")), folder.path().join(format!(".a.npy.{kind}"))).unwrap();
    }
    let (path, aside) = (folder.path().join("a.npy"), folder.path().join("a.earlier.npy"));
    assert_eq!(crate::io::set_aside(&path, |_| true).unwrap(), [(aside.clone(), 2)].into());
    assert_eq!(read_array(&aside).unwrap().values(), ramp(720));
    assert_eq!(snapshot(folder.path()).len(), 1);
    fs::write(folder.path().join(".a.npy.journal"), "{\"format\":2}\n").unwrap();
    assert_refused(run(resuming(&path), 3), &["format 2", "--force"]);
}

#[test]
fn earlier_work_is_never_lost_unasked() {
    for name in ["a.npy", "a/"] {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join(name);
        run(resuming(&path), 0).unwrap();
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 0);
        run(resuming(&path), 1).unwrap();
        let before = snapshot(folder.path());
        assert_refused(run(target(&path), 3), &["--resume", "--force"]);
        let identity = BTreeMap::from([("lambda".into(), json!(0.2)), ("bin".into(), json!(2))]);
        assert_refused(
            run(Target { identity, ..resuming(&path) }, 3),
            &["lambda was 0.1 and is now 0.2", "bin was unset and is now 2"],
        );
        assert_refused(run(Target { shape: &[3, 1, 4], ..resuming(&path) }, 3), &["shape was [3,2,2]"]);
        run(Target { gate: gate(true), ..target(&path) }, 0).unwrap();
        assert_eq!(snapshot(folder.path()), before);
        let _running = Destination::open(resuming(&path)).unwrap();
        assert_refused(run(Target { gate: gate(true), ..target(&path) }, 3), &["another run"]);
    }
}

#[test]
fn jobs_share_a_folder_by_range() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("out/");
    let part = |first_slice| Target { first_slice, whole_scan: false, ..resuming(&path) };
    std::thread::scope(|scope| {
        for first in [0, 3, 6] {
            scope.spawn(move || run(part(first), 3).unwrap());
        }
    });
    assert_eq!(read_array(&path).unwrap().values(), ramp(36));
    assert!(open(&path, None).unwrap().notes.is_empty());
    assert_eq!(run(part(3), 3).unwrap(), 3);
    assert_refused(run(part(8), 3), &["6:9", "8:11", "--force"]);

    let running = Destination::open(part(6)).unwrap();
    assert_refused(run(Target { gate: gate(true), ..target(&path) }, 3), &["another run"]);
    drop(running);
    run(Target { resume: false, gate: gate(true), ..part(3) }, 1).unwrap();
    assert_said(&open(&path, None).unwrap().warnings, "between slice_00003.tif and slice_00006.tif");
    run(Target { gate: gate(true), ..target(&path) }, 3).unwrap();
    assert_eq!((read_array(&path).unwrap().into_values(), snapshot(&path).len()), (ramp(12), 4));
}

#[test]
fn one_slice_becomes_a_png() {
    with_file("a.png", "earlier", |path| {
        run(Target { shape: &[1, 2, 2], ..target(path) }, 1).unwrap();
        assert_eq!(image::open(path).unwrap().into_luma8().into_raw(), [0, 85, 170, 255]);
        assert_eq!(fs::read(path.with_added_extension("bak")).unwrap(), b"earlier");
        assert_eq!(snapshot(path.parent().unwrap()).len(), 2);
    });
}

/// A limit on the size of files fails a write part of the way, as a full disk does, and needs no privileges.
#[cfg(target_os = "linux")]
#[test]
fn a_run_resumes_after_a_write_fails() {
    // The data reaches the limit first in the file, and the journal in the folder.
    let outputs: [(&str, &[usize]); 2] = [("a.npy", &[40, 8, 8]), ("a/", &[40, 2, 2])];
    if let Some(folder) = limited_folder() {
        for (name, shape) in outputs {
            let error = run(Target { shape, ..target(&folder.join(name)) }, 40).unwrap_err();
            assert!(error.kind() == ErrorKind::Failure && error.to_string().contains("make room"), "{error}");
        }
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    rerun_under("trap '' XFSZ && ulimit -f 2", folder.path());
    for (name, shape) in outputs {
        let path = folder.path().join(name);
        assert!((1..40).contains(&run(Target { shape, ..resuming(&path) }, 40).unwrap()));
        assert_eq!(read_array(&path).unwrap().values(), ramp(shape.iter().product()));
    }
}

#[test]
fn the_fingerprint_follows_content_and_time() {
    let of = |name: &str, bytes: &[u8], seconds| {
        with_file(name, bytes, |path| {
            let time = std::time::UNIX_EPOCH + std::time::Duration::from_secs(seconds);
            fs::File::options().write(true).open(path).unwrap().set_modified(time).unwrap();
            fingerprint(&[path.into()]).unwrap()
        })
    };
    let mut bytes = vec![0; 1 << 20];
    let first = of("a", &bytes, 100);
    assert_eq!(first, of("b", &bytes, 100));
    assert_ne!(first, of("a", &bytes, 102));
    bytes[(1 << 20) - 1] = 1;
    assert_ne!(first, of("a", &bytes, 100));
}
