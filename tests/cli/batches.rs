//! Stored settings, and many scans in one call.

use crate::discs::{Counts, Discs, error, turn};
use crate::sandbox::Sandbox;

#[test]
fn a_report_or_a_result_repeats_its_job_and_flags_win() {
    let sandbox = Sandbox::with_scan("bone --size 40 --slices 2", 24);
    sandbox.ok("project truth.npy --views 24 --photons 1e4 -o scan.npy");
    sandbox.ok("reconstruct scan.npy --backend cpu --sharpness 1 -o first.nrrd --report first.json");
    let first = sandbox.report("first.json");
    for stored in ["first.json", "first.nrrd"] {
        let job = format!("scan.npy --backend cpu --settings {stored}");
        assert!(sandbox.reconstruct(&job).0 == sandbox.read("first.nrrd"), "{stored}");
        let moved = sandbox.reconstruct(&format!("{job} --center 18")).1;
        assert_eq!((moved.center, moved.lambda), (18.0, first.lambda));
        let (binned, report) = sandbox.reconstruct(&format!("{job} --bin 2"));
        assert!(binned.shape() == [1, 20, 20] && report.lambda != first.lambda);
    }
    let lambda = |flags: &str| sandbox.reconstruct(&format!("scan.npy --backend cpu {flags}")).1.lambda;
    let (stored, direct) = (lambda("--settings first.json --sharpness 2"), lambda("--sharpness 2"));
    assert!((stored / direct - 1.0).abs() < 1e-6, "{stored} against {direct}");
}

#[test]
fn another_scan_gets_what_was_chosen_and_is_measured_again() {
    let (sandbox, discs) = (Sandbox::new(), Discs::body(32.0, 1.0));
    // Every scan has the same names.
    let scan = |center: f64, photons: f64| {
        Counts::new(&discs.sinogram(&turn(80, 180.0), 64, center), [3, 64], |_, _, _| photons).write(&sandbox)
    };
    sandbox.ok(&format!(
        "reconstruct {} --sharpness 0.5 --mask --dtype u16 -o first.tif --report first.json",
        scan(32.3, 2e3)
    ));
    let first = sandbox.report("first.json");
    for (center, photons, noise) in [(33.3, 2e3, 1.0), (32.3, 500.0, 2.0), (31.0, 125.0, 4.0)] {
        let job = format!("{} --dtype f32", scan(center, photons));
        let control = error(&sandbox.reconstruct(&format!("{job} --sharpness 0.5")).0, &discs.image(64));
        for stored in ["first.json", "first.tif"] {
            let (image, report) = sandbox.reconstruct(&format!("{job} --settings {stored}"));
            let [own, other] = [&report, &first].map(|report| report.options().unwrap());
            assert!(
                (report.center - center).abs() < 0.2 && error(&image, &discs.image(64)) < 1.3 * control,
                "{center}"
            );
            assert!(own.mask && own.regularizer == other.regularizer && own.range.is_none());
            assert!(
                (report.lambda / first.lambda / noise).ln().abs() < 0.3,
                "{photons}: {}",
                report.lambda / first.lambda
            );
        }
    }
    sandbox.ok(&format!("reconstruct {} --center 32 --lambda 0.5 -o given.tif", scan(32.3, 2e4)));
    let report = sandbox.reconstruct(&format!("{} --settings given.tif", scan(32.0, 5e3))).1;
    assert_eq!((report.center, report.lambda), (32.0, 0.5));
}

#[test]
fn bad_settings_are_refused_by_name() {
    let sandbox = Sandbox::with_scan("bone --size 16", 8);
    for (text, word) in [
        (r#"{"format": 2, "settings": {}}"#, "upgrade"),
        (r#"{"format": 1, "settings": {"centre": 3}}"#, "centre"),
        (r#"{"format": 1, "settings": {"bin": "many"}}"#, "many"),
        ("center = 3", "no settings"),
    ] {
        sandbox.write_text("s.json", text);
        sandbox.refused("reconstruct scan.npy --settings s.json -o a.tif", &["s.json", word]);
    }
    sandbox.refused("reconstruct scan.npy --settings absent.json -o a.tif", &["absent.json"]);
}

#[test]
fn one_bad_scan_does_not_stop_a_batch() {
    let sandbox = Sandbox::with_scan("bone --size 24", 12);
    sandbox.ok("project truth.npy --views 16 -o last.npy");
    sandbox.write_text("bad.npy", "not a scan");
    let job = "reconstruct scan.npy bad.npy last.npy --solver fbp -o out/{name}.mrc --report reports/";
    let outcomes = |line: &str, code: i32| {
        let outcome = sandbox.run(line);
        assert_eq!(outcome.code, Some(code), "{}", outcome.stderr);
        let rows = outcome.stdout.lines().skip(1).take(3);
        Vec::from_iter(rows.map(|row| row.split_whitespace().nth(1).unwrap().replace("warned", "done")))
    };
    assert_eq!(outcomes(job, 2), ["done", "failed", "done"]);
    for name in ["scan", "last"] {
        assert!(
            sandbox.read(&format!("out/{name}.mrc")).values()
                == sandbox.reconstruct(&format!("{name}.npy --solver fbp")).0.values()
        );
        assert_eq!(sandbox.report(&format!("reports/{name}.json")).input, Some(format!("{name}.npy")));
    }
    std::fs::copy(sandbox.path("scan.npy"), sandbox.path("bad.npy")).unwrap();
    assert_eq!(outcomes(&format!("{job} --resume"), 0), ["kept", "done", "kept"]);
    assert_eq!(outcomes(&format!("{job} --resume --filter hann"), 0), ["done"; 3]);
}

#[test]
fn a_resumed_batch_keeps_no_stale_or_doubted_result() {
    let sandbox = Sandbox::with_scan("bone --size 48", 40);
    let angles = |step: f64| String::from_iter((0..40).map(|view| format!("{}\n", f64::from(view) * step)));
    sandbox.write_text("angles.txt", angles(4.5));
    let job = "reconstruct scan.npy --angles angles.txt --solver fbp -o {name}.tif --resume";
    assert!(!sandbox.ok(job).stdout.contains("kept") && sandbox.ok(job).stdout.contains("kept"));
    let later = std::time::SystemTime::now() + std::time::Duration::from_secs(5);
    std::fs::File::options().write(true).open(sandbox.path("angles.txt")).unwrap().set_modified(later).unwrap();
    assert!(!sandbox.ok(job).stdout.contains("kept"));

    let flat = |level: f32| sandbox.write("flat1.tif", &[1, 48], [level; 48]);
    let job = "reconstruct scan.npy --flat flat[0-9].tif --solver fbp -o {name}.mrc --resume";
    flat(500.0);
    assert!(!sandbox.ok(job).stdout.contains("kept") && sandbox.ok(job).stdout.contains("kept"));
    flat(600.0);
    assert!(!sandbox.ok(job).stdout.contains("kept"));

    let doubted = "reconstruct scan.npy --center 30 -o {name}.nrrd --report {name}.json --strict --resume";
    assert_eq!([(); 2].map(|()| sandbox.run(doubted).code), [Some(3); 2]);
}

#[test]
fn no_result_of_a_batch_replaces_another_or_a_scan() {
    let sandbox = Sandbox::with_scan("bone --size 16", 8);
    for day in ["monday", "tuesday"] {
        sandbox.write_text(&format!("{day}/scan.npy"), std::fs::read(sandbox.path("scan.npy")).unwrap());
    }
    sandbox.ok("reconstruct monday/scan.npy tuesday/scan.npy --solver fbp -o out/");
    assert!(sandbox.path("out/monday-scan.tif").exists() && sandbox.path("out/tuesday-scan.tif").exists());
    sandbox.refused("reconstruct scan.npy truth.npy -o one.tif", &["{name}"]);
    sandbox.refused("reconstruct scan.npy truth.npy -o {name}.npy", &["scan.npy"]);
}
