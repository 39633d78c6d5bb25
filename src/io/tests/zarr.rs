use super::corruption::{cases, fuzz, read_ends};
use super::*;
use crate::io::{open, read_array};

/// Each store, with a chunk of it and its packing.
fn stores() -> Vec<(&'static str, &'static str, [usize; 2])> {
    let mut stores = vec![
        ("2-big-endian", "0.0.0", [1, 1]),
        ("2-zlib-fortran", "0.0.0", [2, 16]),
        ("3-gzip", "c/0/0/0", [2, 16]),
        ("3-plain-shards", "c/0/0/0", [1, 1]),
    ];
    if cfg!(feature = "hdf5") {
        stores.extend([("2-blosc", "0.0.0", [2, 16]), ("3-zstd-shards", "c/0/0/0", [2, 8])]);
    }
    stores
}

fn store(name: &str) -> PathBuf {
    fixture(&format!("zarr/{name}"))
}

fn header(name: &str) -> &'static str {
    if name.starts_with('2') { ".zarray" } else { "zarr.json" }
}

/// Copies a store's header and one chunk.
fn copy(name: &str, chunk: &str, folder: &Path) {
    fs::create_dir_all(folder.join(chunk).parent().unwrap()).unwrap();
    for file in [header(name), chunk] {
        fs::copy(store(name).join(file), folder.join(file)).unwrap();
    }
}

#[test]
fn every_kind_of_store_gives_the_same_values() {
    for (name, _, packing) in stores() {
        let mut data = open(&store(name), None).unwrap().data;
        assert_eq!(data.packing(), packing, "{name}");
        assert_ramp(data.as_mut(), name);
        assert_ramp(data.reopen().unwrap().unwrap().as_mut(), name);
        assert_eq!(data.read_part(&[2], 15..17, 15..17).unwrap(), [1035.0, 1036.0, 1055.0, 1056.0], "{name}");
    }
}

#[test]
fn only_an_absent_chunk_holds_the_fill_value() {
    for (name, chunk, _) in stores() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join(chunk);
        copy(name, chunk, folder.path());
        let bytes = fs::read(&path).unwrap();
        for length in [0, bytes.len() / 2] {
            fs::write(&path, &bytes[..length]).unwrap();
            assert_refused(read_array(folder.path()), &["damaged"]);
        }
        fs::remove_file(&path).unwrap();
        assert_eq!(read_array(folder.path()).unwrap().values(), [7.0; 1080], "{name}");
        fs::create_dir(&path).unwrap();
        assert_refused(read_array(folder.path()), &[chunk, "not a file"]);
    }
}

#[test]
fn unusable_stores_are_refused_with_the_reason() {
    let text = fs::read_to_string(store("2-zlib-fortran").join(".zarray")).unwrap();
    for (old, new, phrase) in [("zlib", "lzma", "lzma"), ("16", "160000", "1 GiB")] {
        assert_refused(
            with_file(".zarray", text.replace(old, new), |path| read_array(path.parent().unwrap())),
            &[phrase],
        );
    }
    let group = r#"{"zarr_format": 3, "node_type": "group"}"#;
    assert_refused(with_file("zarr.json", group, |path| read_array(path.parent().unwrap())), &["no array named 0"]);
}

/// Mutates the header, or else the chunk, of each store in turn.
fn fuzz_stores(is_header: bool) {
    let stores = stores();
    let target = |name, chunk| if is_header { header(name) } else { chunk };
    let originals = stores.iter().map(|&(name, chunk, _)| fs::read(store(name).join(target(name, chunk))).unwrap());
    let turn = std::cell::Cell::new(0);
    fuzz(&Vec::from_iter(originals), usize::MAX, 2 * cases(), |bytes, folder| {
        let (name, chunk, _) = stores[turn.replace(turn.get() + 1) % stores.len()];
        let folder = folder.join(name);
        copy(name, chunk, &folder);
        fs::write(folder.join(target(name, chunk)), bytes).unwrap();
        read_ends(&folder);
    });
}

#[test]
fn damaged_headers() {
    fuzz_stores(true);
}

#[test]
fn damaged_chunks() {
    fuzz_stores(false);
}
