//! No command costs the user a file, whatever names it is given.

use std::collections::BTreeMap;
use std::io::{BufReader, Read};
use std::path::{Path, PathBuf};
use std::process::Stdio;

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::sandbox::Sandbox;

/// Files that NumPy, tifffile, h5py and mrcfile wrote, under the names that they get here.
const FOREIGN: [(&str, &str); 10] = [
    ("a.npy", "f32.npy"),
    ("b.npy", "u16.npy"),
    ("a.h5", "exchange.h5"),
    ("b.h5", "radians.h5"),
    ("a.tif", "lzw.tif"),
    ("a.mrc", "f32.mrc"),
    ("frames/p9.tif", "frames/p9.tif"),
    ("frames/p10.tif", "frames/p10.tif"),
    ("frames/p11.tif", "frames/p11.tif"),
    ("out/slice_00000.tif", "image.tif"),
];
const TEXTS: [&str; 9] = [
    "a.json",
    "a.png",
    "a.nrrd",
    "a.npy.bak",
    "a.shifts.txt",
    "out/frame_0000.png",
    "out/result.png",
    "z.zarr/.zgroup",
    "d/table.md",
];
const OTHER_NAMES: [&str; 11] =
    ["new.npy", "new.tif", "new.png", "new.json", "new.h5", "out/", "frames/", "d/", "z.zarr", "./a.h5", "angles.txt"];

fn files(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let within = |path: PathBuf| {
        if path.is_dir() { files(&path) } else { [(path.clone(), std::fs::read(path).unwrap())].into() }
    };
    folder.read_dir().unwrap().flat_map(|entry| within(entry.unwrap().path())).collect()
}

fn with_users_files() -> Sandbox {
    let sandbox = Sandbox::new();
    for (name, fixture) in FOREIGN {
        let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/io").join(fixture);
        sandbox.write_text(name, std::fs::read(fixture).unwrap());
    }
    TEXTS.iter().for_each(|name| sandbox.write_text(name, format!("the user's own {name}")));
    sandbox.write("square.npy", &[8, 8], [1.0; 64]);
    sandbox.write_text("angles.txt", "0\n60\n120\n");
    sandbox
}

#[test]
fn random_collisions_of_names_lose_no_byte() {
    let random = &mut rand_pcg::Pcg64::seed_from_u64(0);
    let names: Vec<&str> = FOREIGN.map(|file| file.0).into_iter().chain(TEXTS).chain(OTHER_NAMES).collect();
    let commands = [
        "reconstruct IN -o OUT --solver fbp",
        "reconstruct IN -o OUT --solver fbp --report OUT --angles angles.txt",
        "reconstruct IN -o OUT --solver gd --iterations 1 --regularizer none --frames FOLDER --dtype u8",
        "reconstruct IN -o OUT --solver fbp --resume",
        "reconstruct IN IN -o {name}.tif --solver fbp --report {name}.json --resume",
        "reconstruct IN IN -o {name}.npy --solver fbp",
        "reconstruct IN -o OUT --solver fbp --settings stored.json",
        "sweep center IN -o OUT --solver fbp --count 2",
        "compare IN --out OUT --solvers gd --iterations 1 --lambda 1",
        "demo --size 16 --iterations 1 --out FOLDER --report OUT",
        "phantom bone --size 8 -o OUT",
        "project square.npy -o OUT --angles angles.txt",
        "backproject IN -o OUT",
    ];
    let mut successes = [0; 13];
    for _ in 0..12 {
        let sandbox = with_users_files();
        let users = files(&sandbox.path(""));
        sandbox.ok("reconstruct a.h5 -o stored.tif --solver fbp --report stored.json");
        for (command, successes) in commands.iter().zip(&mut successes) {
            let mut read = Vec::new();
            let mut word = |word: &'static str| match word {
                "IN" => {
                    let name = if random.random_bool(0.8) {
                        FOREIGN[..6].choose(random).unwrap().0
                    } else {
                        names.choose(random).unwrap()
                    };
                    read.push(sandbox.path(name));
                    name
                }
                "FOLDER" => ["out/", "frames/", "d/", "new/", "z.zarr", "a.h5"].choose(random).unwrap(),
                "OUT" if command.contains("sweep") && random.random_bool(0.5) => "a.png",
                "OUT" if random.random_bool(0.3) => ["new.json", "new.npy", "new.tif"].choose(random).unwrap(),
                "OUT" => names.choose(random).unwrap(),
                other => other,
            };
            let line = command.split(' ').map(&mut word).collect::<Vec<_>>().join(" ");
            // Twice, since the second run meets what the first has left.
            for _ in 0..2 {
                let before = files(&sandbox.path(""));
                let outcome = sandbox.run(&line);
                assert!(matches!(outcome.code, Some(0 | 2)), "{line}: {}", outcome.stderr);
                *successes += usize::from(outcome.code == Some(0));
                let after = files(&sandbox.path(""));
                for (path, bytes) in &users {
                    assert!(after.values().any(|kept| kept == bytes), "{line} lost {path:?}");
                    let has_moved = before.get(path) == Some(bytes) && after.get(path) != Some(bytes);
                    assert!(!has_moved || outcome.stderr.contains("is kept as"), "{line} moved {path:?} in silence");
                }
                assert!(read.iter().all(|path| before.get(path) == after.get(path)), "{line} changed an input");
            }
        }
    }
    assert!(successes.iter().all(|&count| count > 0), "{successes:?}");
}

#[test]
fn force_replaces_a_users_file_but_never_an_input() {
    let sandbox = with_users_files();
    sandbox.ok("reconstruct b.h5 --solver fbp -o volume.h5");
    for line in ["-o a.h5 b.h5", "-o new.tif --report a.h5 b.h5", "volume.h5 -o a.h5", "b.h5 -o b.npy"] {
        sandbox.refused(&format!("reconstruct {line} --solver fbp"), &["exists", "--force"]);
    }
    sandbox.refused("phantom bone --size 8 -o volume.h5", &["exists", "--force"]);
    let before = files(&sandbox.path(""));
    for line in [
        "reconstruct a.h5 -o ./a.h5",
        "reconstruct frames -o frames/p9.tif",
        "reconstruct a.h5 frames -o {name}.tif --report frames/../{name}/p9.tif",
        "reconstruct b.h5 --settings volume.h5 -o volume.h5",
        "reconstruct a.npy --angles angles.txt -o new.tif --report angles.txt",
        "project frames -o frames/p9.tif --views 4",
    ] {
        sandbox.refused(&format!("{line} --force"), &["is an input"]);
    }
    assert!(files(&sandbox.path("")) == before);
    sandbox.ok("reconstruct b.h5 --solver fbp -o a.h5 --report a.json --force");
    assert!(sandbox.read("a.h5") == sandbox.read("volume.h5") && sandbox.report("a.json").input.is_some());
}

#[test]
fn a_command_that_is_run_again_replaces_its_own_files_in_silence() {
    let sandbox = Sandbox::new();
    let outputs = ["npy", "png", "tif", "h5", "mrc", "nrrd"].into_iter().flat_map(|format| {
        [
            format!("phantom bone --size 16 -o truth.{format}"),
            format!("reconstruct truth.npy --solver fbp -o a.{format} --report a.json --frames frames"),
            format!("reconstruct truth.npy --solver fbp -o a.{format} --dtype u16"),
        ]
    });
    for line in outputs.chain(["sweep center truth.npy --solver fbp -o s.png".into(), "demo --size 32".into()]) {
        sandbox.ok(&line);
        let names = Vec::from_iter(files(&sandbox.path("")).into_keys());
        assert!(
            !sandbox.ok(&line).stderr.contains("kept as") && files(&sandbox.path("")).into_keys().eq(names),
            "{line}"
        );
    }
}

#[test]
fn what_an_earlier_release_or_the_user_may_have_made_is_kept_once() {
    let sandbox = Sandbox::with_scan("shepp-logan --size 16 --slices 12", 20);
    let job = "reconstruct scan.npy --solver fbp --align auto -o a.npy";
    sandbox.ok(job);
    let mut plain = std::fs::read(sandbox.path("a.npy")).unwrap();
    let header = "{'descr': '<f4', 'fortran_order': False, 'shape': (12, 16, 16), }";
    plain[10..128].copy_from_slice(format!("{header:117}\n").as_bytes());
    let corrected = std::fs::read_to_string(sandbox.path("a.shifts.txt")).unwrap().replacen("# tilt", "0 0 # tilt", 1);
    sandbox.write_text("a.npy", &plain);
    sandbox.write_text("a.shifts.txt", &corrected);
    assert_eq!([(); 2].map(|()| sandbox.ok(job).stderr.matches("is kept as").count()), [2, 0]);
    assert!(std::fs::read(sandbox.path("a.npy.bak")).unwrap() == plain);
    assert_eq!(std::fs::read_to_string(sandbox.path("a.shifts.txt.bak")).unwrap(), corrected);
}

#[test]
fn a_file_that_appears_during_the_run_stays_and_so_does_the_result() {
    let sandbox = Sandbox::with_scan("bone --size 32", 20);
    for name in ["a.tif", "a.h5", "a.npy"] {
        let line =
            format!("reconstruct scan.npy --lambda 1 --tolerance 0 --iterations 1000000000 --time-limit 1 -o {name}");
        let mut child = sandbox.command(&line).stderr(Stdio::piped()).spawn().unwrap();
        while !sandbox.path(&format!(".{name}.journal")).exists() {
            assert!(child.try_wait().unwrap().is_none(), "it ended before the file could appear");
            std::thread::sleep(std::time::Duration::from_millis(1));
        }
        std::thread::sleep(std::time::Duration::from_millis(200));
        sandbox.write_text(name, "precious");
        let mut said = String::new();
        BufReader::new(child.stderr.take().unwrap()).read_to_string(&mut said).unwrap();
        let elsewhere = name.replace('.', ".new.");
        assert!(child.wait().unwrap().code() == Some(2) && said.contains(&elsewhere), "{said}");
        assert_eq!(std::fs::read(sandbox.path(name)).unwrap(), b"precious");
        assert_eq!(sandbox.read(&elsewhere).shape(), [32, 32]);
    }
    assert!(files(&sandbox.path("")).keys().all(|path| !path.file_name().unwrap().to_string_lossy().starts_with('.')));
}
