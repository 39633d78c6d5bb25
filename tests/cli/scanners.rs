//! A cone scan of balls, laid out as each maker does. The axis is 30 mm from the source and the detector 120 mm, with a
//! pitch of 0.8 mm, so a voxel is 0.2 mm.

mod stated;

use std::io::Write;

use tomogrid::Array;

use crate::balls::{Balls, Scanner};
use crate::sandbox::{Sandbox, distance, mapped, warns};
use crate::trajectories::Orbit;

const SHAPE: [usize; 2] = [32, 48];
const VIEWS: usize = 90;

fn balls() -> Balls {
    Balls::scattered(2, 24, SHAPE[1])
}

/// Counts, from `views` that are `step` degrees apart. A pixel takes the mean of four rays, as it has an area.
fn counts(views: usize, step: f64, dark: f32) -> Array {
    let [rows, bins] = SHAPE.map(|length| 2 * length);
    let scanner =
        Scanner { turn: step * views as f64, center: 49.1, source: Some(300.0), ..Scanner::cone(views, rows, bins) };
    let twice = |&[x, y, z, radius, value]: &[f64; 5]| [2.0 * x, 2.0 * y, 2.0 * z, 2.0 * radius, value / 2.0];
    let fine = Balls(balls().0.iter().map(twice).collect()).scan(scanner);
    let pixel =
        |at: usize| [0, 1, bins, bins + 1].map(|ray| fine.values()[at / SHAPE[1] * 2 * bins + at % SHAPE[1] * 2 + ray]);
    let count = |at: usize| (dark + 50_000.0 * (-pixel(at).iter().sum::<f32>() / 4.0).exp()).round();
    Array::new(&[views, SHAPE[0], SHAPE[1]], (0..views * SHAPE[0] * SHAPE[1]).map(count).collect()).unwrap()
}

fn field(level: f32) -> Array {
    Array::new(&[2, SHAPE[0], SHAPE[1]], vec![level; 2 * SHAPE[0] * SHAPE[1]]).unwrap()
}

const NIKON: &str = "[XTekCT]\nName=white rock\nSrcToObject=30.0\nSrcToDetector=120.0\nDetectorPixelsX=48\nDetectorPixelsY=32\n\
    DetectorPixelSizeX=0.8\nDetectorPixelSizeY=0.8\nWhiteLevel=50000.0\nProjections=90\nInitialAngle=0.0\nAngularStep=4.0\nUnits=mm\n\
    [CTPro]\nFilter_ThicknessMM=0.25\n";
const SKYSCAN: &str = "[System]\nCamera Pixel Size (um)=  400.0\n[Acquisition]\nData Directory=D:\\scans\\new\nFilename Prefix=rock~01\n\
    Number of Files=  106\nObject to Source (mm)=30.0\nCamera to Source (mm)=120.0\nImage Pixel Size (um)=200.0\n\
    Optical Axis (line)=15.5\nReference Intensity=50000\nRotation Step (deg)=2.0\nRotation Direction=CC\nScanning Trajectory=ROUND\n";
const WAYGATE: &str = "[Geometry]\nFDD=120.0\nFOD=30.0\nVoxelSizeX=0.2\ncy=15.5\nTilt=0.0\n[CT]\nNumberImages=90\nRotationSector=360.0\n\
    [Helix]\nActive=0\nPitch=4\n[CalibValue]\nNumberImages=18\n[Image]\nFreeRay=50000\n";
const TESCAN: &str = "[Camera settings]\nBinned pixelsize (mm) = \"0.8\"\n[Acquisition settings]\ntotal projections = \"91\"\n\
    CT start angle = \"0.0\"\nCT stop angle = \"360.0\"\n[CT-parameters IN]\nSOD = \"30.0\"\nSDD = \"120.0\"\n";

/// Each turns in this `sense`, whatever its file says. Returns the name of the settings.
fn lay_out(sandbox: &Sandbox, maker: &str, sense: f64) -> String {
    let frames = |views: usize, step: f64, name: &dyn Fn(usize) -> String| {
        sandbox.write_frames(&counts(views, sense * step, 0.0), |index| format!("{maker}/{}", name(index)));
    };
    let (name, text) = match maker {
        "nikon" => {
            frames(VIEWS + 1, 4.0, &|index| format!("white rock_{:04}.tif", index + 1));
            sandbox.write_text("nikon/rock_recon.xtekct", NIKON);
            ("rock.xtekct", NIKON.into())
        }
        "skyscan" => {
            frames(106, 2.0, &|index| format!("rock~01{index:08}.tif"));
            sandbox.write_frames(&field(9.0), |index| format!("skyscan/{}.tif", ["rock~01_spr", "other0001"][index]));
            sandbox.write_text("skyscan/rock~01_rec.log", SKYSCAN);
            ("rock~01.log", SKYSCAN.into())
        }
        "waygate" => {
            frames(VIEWS + 1, 4.0, &|index| format!("rock{:05}.tif", index + 1));
            ("rock.pca", WAYGATE.into())
        }
        "tescan" => {
            sandbox.write_frames(&counts(VIEWS + 1, 4.0 * sense, 900.0), |index| format!("tescan/scan_{index:06}.tif"));
            sandbox.write_frames(&field(50_900.0), |index| format!("tescan/io{index:06}.tif"));
            sandbox.write_frames(&field(900.0), |index| format!("tescan/di{index:06}.tif"));
            ("Acquisition settings XRE.txt", TESCAN.into())
        }
        "rx" => {
            frames(VIEWS, 4.0, &|index| format!("Proj/img_{index:05}.tif"));
            ("geom.csv", rx_table(sense, 0.0))
        }
        _ => ("rock.txrm", String::new()),
    };
    sandbox.write_text(&format!("{maker}/{name}"), text);
    (maker == "zeiss").then(|| zeiss(sandbox, sense));
    format!("{maker}/{name}")
}

/// The source rises by `climb` mm with each view.
fn rx_table(sense: f64, climb: f64) -> String {
    let line = |view: usize| {
        let ((sin, cos), y) = ((4.0 * sense * view as f64).to_radians().sin_cos(), climb * view as f64 - 160.0);
        let at = |out: f64, right: f64, up: f64| {
            format!("{:.5};{:.5};{:.5};", 7.0 + out * sin + right * cos, y + up, out * cos - right * sin)
        };
        format!(
            "G:\\scan\\Proj\\img_{view:05}.tif;{}{}{}{}\r\n",
            at(30.0, 0.0, 0.0),
            at(-90.0, 0.0, 0.0),
            at(-90.0, 0.0, 12.8),
            at(-90.0, 19.2, 0.0)
        )
    };
    format!(
        "name;;source;;;Imager Center;;;Imager Top;;;Imager Right;;;\r\n;x;y;z;x;y;z;x;y;z;x;y;z\r\n{}",
        String::from_iter((0..VIEWS).map(line))
    )
}

/// Each frame lies off by whole pixels, which the file records, and the beam is uneven.
fn zeiss(sandbox: &Sandbox, sense: f64) {
    let (mut file, counts) = (cfb::create(sandbox.path("zeiss/rock.txrm")).unwrap(), counts(120, 3.0 * sense, 0.0));
    let mut put = |name: &str, bytes: Vec<u8>| {
        file.create_storage_all(name.split_once('/').unwrap().0).unwrap();
        file.create_stream(name).unwrap().write_all(&bytes).unwrap();
    };
    let floats =
        |count: usize, value: &dyn Fn(usize) -> f32| (0..count).flat_map(|at| value(at).to_le_bytes()).collect();
    let (shift, gain) = (
        |view: usize| [view * 7 % 5, view % 3].map(|steps| steps as isize - 1),
        |at: usize| 1.0 - 0.03 * (at % 7) as f32,
    );
    for (name, value) in
        [("NoOfImages", 120), ("ImageHeight", 32), ("ImageWidth", 48), ("DataType", 5), ("XrayGeometry", 1)]
    {
        put(&format!("ImageInfo/{name}"), u32::to_le_bytes(value).into());
    }
    put("ImageInfo/PixelSize", floats(1, &|_| 200.0));
    put("ImageInfo/Angles", floats(120, &|view| 3.0 * view as f32));
    put("ImageInfo/StoRADistance", floats(120, &|_| -30.0));
    put("ImageInfo/DtoRADistance", floats(120, &|_| 90.0));
    put("alignment/X-Shifts", floats(120, &|view| shift(view)[0] as f32));
    put("alignment/Y-Shifts", floats(120, &|view| shift(view)[1] as f32));
    put("ReferenceData/DataType", 10u32.to_le_bytes().into());
    put("ReferenceData/Image", floats(32 * 48, &|at| 50_000.0 * gain(at)));
    for (view, frame) in counts.values().chunks(32 * 48).enumerate() {
        let from = |at: usize, axis: usize, length: usize| at.saturating_add_signed(shift(view)[axis]).min(length - 1);
        let pixel =
            |at: usize| ((gain(at) * frame[from(at / 48, 1, 32) * 48 + from(at % 48, 0, 48)]) as u16).to_le_bytes();
        put(&format!("ImageData{}/Image{}", view / 100 + 1, view + 1), (0..32 * 48).flat_map(pixel).collect());
    }
    file.flush().unwrap();
}

fn info(sandbox: &Sandbox, input: &str) -> serde_json::Value {
    let output = sandbox.command("info --json").arg(input).output().unwrap();
    let mut info: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap_or_else(|_| panic!("{output:?}"));
    ["seconds", "memory_needed", "memory_limit"].into_iter().for_each(|key| info[key] = 0.into());
    info
}

/// Sums of 2³ voxels. Without noise the default sharpens these small balls beyond the truth's partly filled voxels, which
/// says nothing of the geometry.
fn halved(volume: &Array) -> Array {
    let [slices, size] = SHAPE.map(|length| length / 2);
    let mut sums = vec![0.0; slices * size * size];
    for (at, value) in volume.values().iter().enumerate() {
        let [z, y, x] = [at / SHAPE[1] / SHAPE[1], at / SHAPE[1] % SHAPE[1], at % SHAPE[1]].map(|index| index / 2);
        sums[(z * size + y) * size + x] += value;
    }
    Array::new(&[slices, size, size], sums).unwrap()
}

#[test]
fn each_makers_folder_needs_no_flags_in_either_direction() {
    let truth = mapped(&balls().volume(SHAPE[0], SHAPE[1]), |value| value / 0.2);
    for (maker, sense) in ["nikon", "skyscan", "waygate", "tescan", "rx", "zeiss"]
        .into_iter()
        .flat_map(|maker| [(maker, 1.0), (maker, -1.0)])
    {
        let sandbox = Sandbox::new();
        let file = lay_out(&sandbox, maker, sense);
        let said = sandbox.ok(&format!("reconstruct {maker} -o volume.tif --report report.json")).stderr;
        let error = distance(&halved(&sandbox.read("volume.tif")), &halved(&truth));
        let report = sandbox.report("report.json");
        assert!(
            error < 0.08 && report.warnings.is_empty() && (report.center - 24.3).abs() < 0.15,
            "{maker} {sense}: {error} {said}"
        );
        let options = report.options().unwrap();
        let distances = [options.source_to_axis, options.source_to_detector].map(Option::unwrap);
        assert!(
            options.geometry.to_string() == "cone" && (distances[0] - 30.0).hypot(distances[1] - 120.0) < 0.01,
            "{maker}"
        );
        let header = String::from_utf8_lossy(&std::fs::read(sandbox.path("volume.tif")).unwrap()[..200]).into_owned();
        let spacing: f64 = header.split("unit=mm\nspacing=").nth(1).unwrap().lines().next().unwrap().parse().unwrap();
        assert!((spacing - 0.2).abs() < 1e-5, "{maker}: {header}");
        assert_eq!(info(&sandbox, &file), info(&sandbox, maker));
    }
}

#[test]
fn flags_win_over_the_file() {
    let sandbox = Sandbox::new();
    lay_out(&sandbox, "nikon", 1.0);
    let taken = |flags: &str| {
        let options = sandbox.reconstruct(&format!("nikon --solver fbp {flags}")).1.options().unwrap();
        (options.geometry.to_string(), options.source_to_axis, options.pitch, options.unit)
    };
    let unit = |name: &str| Some(name.to_owned());
    assert_eq!(taken("--source-to-axis 33"), ("cone".into(), Some(33.0), Some(0.8), unit("mm")));
    assert_eq!(taken("--unit um --pitch 790"), ("cone".into(), Some(30_000.0), Some(790.0), unit("um")));
    assert_eq!(taken("--geometry parallel"), ("parallel".into(), None, Some(0.2), unit("mm")));
    assert_eq!(
        taken("--geometry cone --source-to-axis 37.5 --source-to-detector 150"),
        ("cone".into(), Some(37.5), None, None)
    );
}

#[test]
fn another_scans_settings_leave_a_file_its_own_distances_and_shifts() {
    let sandbox = Sandbox::new();
    lay_out(&sandbox, "zeiss", 1.0);
    sandbox.write_text(&lay_out(&sandbox, "waygate", 1.0), WAYGATE.replace("FOD=30", "FOD=60"));
    sandbox.ok("reconstruct waygate --solver fbp --filter hann -o first.nrrd --report first.json");
    sandbox.ok("reconstruct waygate --settings first.json -o second.tif");
    let own = sandbox.reconstruct("zeiss --solver fbp --filter hann").0;
    for stored in ["first.nrrd", "first.json", "second.tif"] {
        assert!(sandbox.reconstruct(&format!("zeiss --settings {stored}")).0 == own, "{stored}");
    }
    assert!(sandbox.ok("reconstruct zeiss --settings first.json -o a.tif").stderr.contains("another scan's"));
    assert!(!sandbox.ok("reconstruct ./waygate --settings first.json -o a.tif").stderr.contains("another scan's"));

    // What a flag gave is meant for all, but bare frames do not get the distances of another scan's file.
    let distance = |job: &str| sandbox.reconstruct(job).1.options().unwrap().source_to_axis;
    sandbox.write_frames(&counts(VIEWS, 4.0, 0.0), |index| format!("bare/{index}.tif"));
    sandbox.refused("reconstruct bare --settings first.json -o a.tif", &["--source-to-axis"]);
    sandbox.ok("reconstruct waygate --solver fbp --source-to-axis 33 -o given.tif");
    assert_eq!(distance("zeiss --settings given.tif"), Some(33.0));
}

#[test]
fn a_scan_of_the_same_name_and_frames_keeps_its_own_distances() {
    let [one, two] = [30, 60].map(|distance| {
        let sandbox = Sandbox::new();
        sandbox.write_text(&lay_out(&sandbox, "waygate", 1.0), WAYGATE.replace("FOD=30", &format!("FOD={distance}")));
        sandbox
    });
    one.reconstruct("waygate/rock.pca --solver fbp");
    std::fs::copy(one.path("report.json"), two.path("one.json")).unwrap();
    assert_eq!(two.reconstruct("waygate/rock.pca --settings one.json").1.options().unwrap().source_to_axis, Some(60.0));
}

#[test]
fn a_folder_that_was_copied_in_part_is_refused_by_name() {
    let sandbox = Sandbox::new();
    let refused =
        |scan: &str, words: &[&str]| sandbox.refused(&format!("reconstruct {scan} --solver fbp -o a.tif"), words);
    let log = lay_out(&sandbox, "skyscan", 1.0);
    for length in [0, 5, 30, 60, 150] {
        sandbox.write_text(&log, &SKYSCAN[..length]);
        refused("skyscan", &["rock~01.log"]);
    }
    let table = String::from_iter(rx_table(1.0, 0.0).split_inclusive('\n').take(72));
    sandbox.write_text(&lay_out(&sandbox, "rx", 1.0), table);
    refused("rx", &["geom.csv", "70", "90"]);
    lay_out(&sandbox, "nikon", 1.0);
    sandbox.write_text("nikon/rock.ang", "0\n4\n8\n");
    refused("nikon", &["rock.ang", "3 angles", "--angles"]);
    sandbox.ok("reconstruct nikon --solver fbp --angles 0:360 --endpoint -o a.tif");
    for name in ["rock.ang", "white rock_0001.tif", "white rock_0091.tif"] {
        std::fs::remove_file(sandbox.path("nikon").join(name)).unwrap();
    }
    refused("nikon", &["89", "missing"]);
    sandbox.write_frames(&counts(VIEWS, 2.0, 0.0), |index| format!("bare/p{}.tif", index + 3 * (index / 50)));
    refused("bare", &["after p49.tif", "--angles"]);
}

#[test]
fn a_resumed_batch_sees_every_file_of_a_scan() {
    let sandbox = Sandbox::new();
    lay_out(&sandbox, "nikon", 1.0);
    for output in ["out/{name}.nrrd", "out/{name}/", "out/{name}.ome.zarr"] {
        let is_kept = || {
            let line = format!("reconstruct nikon/rock.xtekct --solver fbp -o {output} --report reports/ --resume");
            sandbox.ok(&line).stdout.contains("kept")
        };
        assert!(!is_kept(), "{output}");
        assert_eq!(is_kept(), !output.ends_with('/'), "{output}");
        std::fs::remove_file(sandbox.path("reports/rock.json")).unwrap();
        assert!(!is_kept() && sandbox.path("reports/rock.json").exists(), "{output}");
        // The frame seems no younger than before, as if it came out of an archive.
        let (frame, result) = (sandbox.path("nikon/white rock_0007.tif"), output.replace("{name}", "rock"));
        let (before, time) = (sandbox.read(&result), frame.metadata().unwrap().modified().unwrap());
        mapped(&Array::read(&frame).unwrap(), |count| 0.9 * count).write(&frame).unwrap();
        std::fs::File::options().write(true).open(frame).unwrap().set_modified(time).unwrap();
        assert!(!is_kept() && sandbox.read(&result) != before, "{output}");
    }
}

#[test]
fn settings_read_the_same_however_they_were_saved() {
    let sandbox = Sandbox::new();
    for maker in ["nikon", "skyscan", "waygate", "tescan", "rx"] {
        let file = lay_out(&sandbox, maker, 1.0);
        let (text, expected) =
            (std::fs::read_to_string(sandbox.path(&file)).unwrap().replace("\r\n", "\n"), info(&sandbox, &file));
        let utf16 = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
        let commas = text.replace('.', ",").replace(",tif", ".tif");
        let texts = [
            text.replace('\n', "\r\n"),
            text.replace('\n', "\r"),
            text.to_uppercase(),
            format!("\u{feff}{text}"),
            commas,
        ];
        for variant in
            texts.map(Vec::from).into_iter().chain([utf16, [text.as_bytes(), b"\nComment=5 \xb5m\n"].concat()])
        {
            sandbox.write_text(&file, &variant);
            assert_eq!(info(&sandbox, maker), expected, "{}", String::from_utf8_lossy(&variant));
        }
    }
}

#[test]
fn scans_that_cannot_be_reconstructed_are_refused_by_name() {
    let sandbox = Sandbox::new();
    for (maker, text, words) in [
        ("nikon", format!("{NIKON}[Helical]\nPitch=3.5\n"), "helical"),
        ("waygate", WAYGATE.replace("Tilt=0.0", "Tilt=30"), "--laminography"),
        ("nikon", NIKON.replace("SizeY=0.8", "SizeY=1.6"), "oblong"),
        ("nikon", NIKON.replace("SrcToObject=30.0", "SrcToObject=1.030,0"), "SrcToObject is `1.030,0`"),
        ("nikon", NIKON.replace("Projections=90", "Projections=180"), "after white rock_0091.tif is missing"),
        ("skyscan", SKYSCAN.replace("ROUND", "SPIRAL"), "helical"),
        ("waygate", WAYGATE.replace("Active=0", "Active=1"), "helical"),
        ("waygate", WAYGATE.replace("FOD", "FOG"), "no FOD under [Geometry]"),
        ("tescan", format!("{TESCAN}Scan type = \"Helix\"\n"), "helical"),
    ] {
        sandbox.write_text(&lay_out(&sandbox, maker, 1.0), text);
        sandbox.refused(&format!("reconstruct {maker} -o a.tif"), &[words]);
    }
    sandbox.write_text("skyscan/other.log", SKYSCAN);
    sandbox.refused("info skyscan", &["several scans", "other.log"]);
}

/// The error of a job's volume, after frames of these views were written under these names.
fn error_along(
    sandbox: &Sandbox,
    views: &[[f64; 12]],
    name: impl Fn(usize) -> String,
    job: &str,
    slices: usize,
) -> f64 {
    let balls = Balls::scattered(2, 3 * (slices - 10) / 2, SHAPE[1]);
    sandbox.write_frames(&mapped(&balls.along(views, false, SHAPE), |value| (50_000.0 * (-value).exp()).round()), name);
    let (volume, report) = sandbox.reconstruct(&format!("{job} --slices {slices}"));
    assert!(report.doubts.is_empty(), "{job}: {:?}", report.doubts);
    distance(&volume, &mapped(&balls.volume(slices, SHAPE[1]), |value| value / 0.2))
}

/// In voxels, with the source as far from the axis as the files say.
fn view_at(degrees: f64, height: f64, depression: f64) -> [f64; 12] {
    let view = Orbit { depression, ..Orbit::default() }.view(degrees, 0.0);
    std::array::from_fn(|at| view[at] * 1.25f64.powi(i32::from(at < 6)) + if at == 2 || at == 5 { height } else { 0.0 })
}

#[test]
fn connected_scans_become_one_volume_whichever_way_they_climb() {
    let sandbox = Sandbox::new();
    sandbox.write_text("one/rock~01.log", SKYSCAN.replace("106", "90").replace("=2.0", "=4.0"));
    let circle = Vec::from_iter((0..90).map(|view| view_at(4.0 * f64::from(view), 0.0, 0.0)));
    let of_a_circle = error_along(&sandbox, &circle, |view| format!("one/rock~01{view:08}.tif"), "one", 24);
    for (sense, positions) in [(1.0, true), (-1.0, false)] {
        let sandbox = Sandbox::new();
        let log = SKYSCAN.replace("106", "90").replace("=2.0", "=4.0")
            + "Number of connected scans=3\nNumber of lines to be reconstructed=22\n";
        sandbox.write_text("fish/rock.log", log.replace("~01", "~00"));
        for part in 0..3 {
            let position = if positions {
                format!("Scanning position={} mm\n", 11.0 + 4.4 * f64::from(part))
            } else {
                String::new()
            };
            sandbox.write_text(&format!("fish/rock~0{part}.log"), log.replace("~01", &format!("~0{part}")) + &position);
        }
        let views = Vec::from_iter(
            (0..270).map(|view| view_at(4.0 * f64::from(view), sense * 22.0 * f64::from(view / 90 - 1), 0.0)),
        );
        let error =
            error_along(&sandbox, &views, |view| format!("fish/rock~0{}{:08}.tif", view / 90, view % 90), "fish", 64);
        assert!(error < 1.5 * of_a_circle && of_a_circle < 0.15, "{sense}: {error} {of_a_circle}");
        assert!(warns(&sandbox.reconstruct("fish/rock~01.log --solver fbp").1, "one of 3 connected"));
    }
}

#[test]
fn files_give_a_climb_and_a_tipped_axis() {
    let sandbox = Sandbox::new();
    sandbox.write_text("nikon/rock.xtekct", NIKON.replace("Units=mm", "ObjectTilt=-25"));
    let views = Vec::from_iter((0..90).map(|view| view_at(4.0 * f64::from(view), 0.0, 25.0)));
    let error = error_along(&sandbox, &views, |view| format!("nikon/white rock_{:04}.tif", view + 1), "nikon", 24);
    assert!(error < 0.3, "{error}");
    // The table's heights run upwards, and the frames' rows downwards.
    sandbox.write_text("rx/geom.csv", rx_table(1.0, -0.02));
    let views = Vec::from_iter((0..90).map(|view| view_at(4.0 * f64::from(view), 0.1 * (f64::from(view) - 44.5), 0.0)));
    let turned = |view: &[f64; 12]| std::array::from_fn(|at| if at % 3 == 1 { -view[at] } else { view[at] });
    let views = Vec::from_iter(views.iter().map(turned));
    let error = error_along(&sandbox, &views, |view| format!("rx/Proj/img_{view:05}.tif"), "rx", 24);
    assert!(error < 0.13, "{error}");
}

#[test]
#[ignore = "needs TOMOGRID_TEST_DATA"]
fn real_settings_open() {
    let sandbox = Sandbox::new();
    let said = sandbox.ok("info $DATA/vendor/zeiss").stdout;
    assert!(
        said.contains("7 views × 256 rows × 256 bins") && said.contains("0.0001557895 mm") && said.contains("-45.02°"),
        "{said}"
    );
    sandbox.refused("info $DATA/vendor/nikon", &["SNO20160707_R02_01_Cu025", "copy them"]);
    sandbox.refused("info $DATA/vendor/rx", &["img_00000.tif", "Proj"]);

    // With frames, the table must agree with the distances and the voxel in the maker's own summary.
    let folder = std::path::PathBuf::from(std::env::var("TOMOGRID_TEST_DATA").unwrap());
    sandbox.write_text("rx/geom.csv", std::fs::read(folder.join("vendor/rx/geom.csv")).unwrap());
    sandbox.write_frames(&Array::new(&[1472, 24, 24], vec![9.0; 1472 * 576]).unwrap(), |index| {
        format!("rx/Proj/img_{index:05}.tif")
    });
    let said = sandbox.ok("info rx").stderr;
    assert!(said.contains("axis 60.92") && said.contains("detector 521.0") && !said.contains("circle"), "{said}");
}
