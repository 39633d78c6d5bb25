//! The formats of a result, its integers, mask and crop, and what it records.

use std::path::Path;

use tomogrid::{Array, ResultInfo};

use crate::sandbox::{Sandbox, distance};

const RECORDING: [&str; 6] = ["a.tif", "a/", "a.h5", "a.mrc", "a.nrrd", "a.ome.zarr"];
const JOB: &str = "reconstruct scan.npy --solver fbp --pitch 2 --unit um";

fn extremes(array: &Array) -> [f64; 2] {
    [f32::min, f32::max].map(|pick| array.values().iter().copied().reduce(pick).unwrap().into())
}

#[test]
fn every_format_holds_the_same_values_and_its_record() {
    let sandbox = Sandbox::with_scan("bone --size 70 --slices 3", 20);
    sandbox.ok(&format!("{JOB} -o plain.npy"));
    for name in RECORDING {
        sandbox.ok(&format!("{JOB} -o {name}"));
        assert!(sandbox.read(name) == sandbox.read("plain.npy"), "{name}");
        let info = ResultInfo::read(sandbox.path(name)).expect(name);
        assert_eq!((info.shape, info.voxel_size, info.range), (vec![3, 70, 70], Some(2.0), None), "{name}");
        let said = sandbox.ok(&format!("info {name}")).stdout;
        assert!(said.contains("scan.npy") && said.contains("--solver fbp"), "{said}");
    }
    assert!(ResultInfo::read(sandbox.path("truth.npy")).is_none());
}

#[test]
fn integers_span_one_range_for_the_whole_volume() {
    let sandbox = Sandbox::with_scan("shepp-logan --size 32 --slices 5", 20);
    sandbox.ok(&format!("{JOB} -o plain.npy"));
    let plain = sandbox.read("plain.npy");
    for name in RECORDING {
        for (flags, largest, [low, high]) in
            [("--dtype u16", 65535.0, extremes(&plain)), ("--dtype u8 --range -0.05:0.1", 255.0, [-0.05, 0.1])]
        {
            let said = sandbox.ok(&format!("{JOB} {flags} -o {name} --force")).stderr;
            assert_eq!(said.contains("clipped"), flags.contains("range"), "{name} {flags}: {said}");
            assert_eq!(ResultInfo::read(sandbox.path(name)).unwrap().range, Some([low, high]), "{name} {flags}");
            for (&stored, &value) in sandbox.read(name).values().iter().zip(plain.values()) {
                let exact = ((f64::from(value) - low) / (high - low)).clamp(0.0, 1.0) * largest;
                assert!((f64::from(stored) - exact).abs() < 0.51, "{name} {flags}: {stored} for {exact}");
            }
        }
    }
    sandbox.refused(&format!("{JOB} --dtype u8 --rows 0:2 -o shared/"), &["--range"]);
    sandbox.refused(&format!("{JOB} --dtype u8 --range 1:1 -o b.tif"), &["--range"]);
}

#[test]
fn a_mask_and_a_crop_leave_the_rest_unchanged() {
    let sandbox = Sandbox::with_scan("bone --size 40 --slices 2", 20);
    let job = "scan.npy --solver fbp --center 17.5";
    let (whole, part) = (sandbox.reconstruct(job).0, sandbox.reconstruct(&format!("{job} --mask --crop 2:30,5:40")).0);
    assert_eq!(part.shape(), [2, 28, 35]);
    for (at, &value) in part.values().iter().enumerate() {
        let (slice, row, column) = (at / (28 * 35), at / 35 % 28 + 2, at % 35 + 5);
        // The detector's nearer edge is 18 bins from the axis.
        let is_measured = (row as f64 - 19.5).hypot(column as f64 - 19.5) <= 18.0;
        assert_eq!(value, if is_measured { whole.values()[(slice * 40 + row) * 40 + column] } else { 0.0 });
    }
    sandbox.refused(&format!("reconstruct {job} --crop 0:41,0:10 -o a.tif"), &["--crop", "40"]);
}

#[test]
fn a_volumes_png_shows_three_cuts() {
    let sandbox = Sandbox::with_scan("shepp-logan --size 32 --slices 32", 20);
    sandbox.ok(&format!("{JOB} -o plain.npy"));
    sandbox.ok(&format!("{JOB} --range 0:0.5 -o a.png"));
    let (volume, picture) = (sandbox.read("plain.npy"), image::open(sandbox.path("a.png")).unwrap().into_luma8());
    assert_eq!(picture.height(), 32);
    let step = (picture.width() - 32) / 2;
    for (down, across) in (0..32).flat_map(|down| (0..32).map(move |across| (down, across))) {
        for (cut, [z, y, x]) in (0..).zip([[16, down, across], [down, 16, across], [down, across, 16]]) {
            let exact = (volume.values()[((z * 32 + y) * 32 + x) as usize] / 0.5).clamp(0.0, 1.0) * 255.0;
            assert!((f32::from(picture.get_pixel(cut * step + across, down)[0]) - exact).abs() <= 1.0, "cut {cut}");
        }
    }
}

#[test]
fn a_zarr_or_another_folder_is_not_replaced_unasked() {
    let sandbox = Sandbox::with_scan("bone --size 16 --slices 2", 8);
    sandbox.ok(&format!("{JOB} -o a.ome.zarr"));
    sandbox.refused(&format!("{JOB} -o a.ome.zarr"), &["--force"]);
    sandbox.write_text("b.ome.zarr/notes.txt", "mine");
    sandbox.refused(&format!("{JOB} -o b.ome.zarr --force"), &["no Zarr"]);
    assert!(sandbox.path("b.ome.zarr/notes.txt").exists());
}

#[test]
fn records_and_settings_of_format_1_are_read() {
    let (sandbox, stored) = (Sandbox::new(), Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/formats"));
    std::fs::copy(stored.join("record-1/scan.npy"), sandbox.path("scan.npy")).unwrap();
    let results = ["a.tif", "a.h5", "a.mrc", "a.nrrd", "a.ome.zarr"].map(|name| stored.join("record-1").join(name));
    for path in &results {
        let info = ResultInfo::read(path).unwrap();
        assert_eq!(
            (info.input.unwrap(), info.voxel_size, info.range),
            ("scan.npy".into(), Some(2.0), Some([0.0, 0.5]))
        );
    }
    for path in results.iter().chain([&stored.join("settings-1.json")]) {
        let outcome = crate::sandbox::finish(sandbox.command("reconstruct scan.npy -o again.tif --settings").arg(path));
        assert_eq!(outcome.code, Some(0), "{}", outcome.stderr);
        assert!(distance(&sandbox.read("again.tif"), &Array::read(&results[0]).unwrap()) < 0.01, "{path:?}");
    }
}

#[test]
fn a_dense_speck_leaves_the_sample_its_grey_levels() {
    let (sandbox, discs) = (Sandbox::new(), crate::discs::Discs(vec![[0.0, 0.0, 38.0, 0.004], [-9.0, 3.0, 1.2, 1.0]]));
    let data = discs.sinogram(&crate::discs::turn(120, 180.0), 96, 47.5);
    sandbox.write("scan.npy", &[120, 96], data.into_iter().map(|value| value as f32));
    for name in ["a.tif", "a/"] {
        let said = sandbox.ok(&format!("reconstruct scan.npy --solver fbp --filter hann --dtype u8 -o {name}")).stderr;
        let [low, high] = ResultInfo::read(sandbox.path(name)).unwrap().range.unwrap();
        assert!(255.0 * 0.004 / (high - low) > 8.0 && said.contains("values far beyond"), "{low}:{high} {said}");
    }
}
