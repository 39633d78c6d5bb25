//! The `compare` command.

use serde_json::Value;
use tomogrid::Report;

use crate::sandbox::{Sandbox, distance, inner};

fn comparison(sandbox: &Sandbox) -> Value {
    serde_json::from_str(&std::fs::read_to_string(sandbox.path("out/compare.json")).unwrap()).unwrap()
}

#[test]
fn its_figures_are_those_of_separate_runs() {
    let (sandbox, problem) = (Sandbox::with_scan("bone --size 64", 8), "scan.npy --preset paper-huber --iterations 12");
    let table = sandbox
        .ok(&format!("compare {problem} --out out --solvers auto,multilevel:levels=3 --backends cpu,gpu"))
        .stdout;
    assert!(table.contains("multilevel:levels=3, gpu") && table.contains("auto: the GPU's image is"), "{table}");
    assert_eq!(std::fs::read_to_string(sandbox.path("out/table.md")).unwrap(), table);

    let (json, data) = (comparison(&sandbox), sandbox.read("scan.npy"));
    let near = |found: &Value, expected: f64| (found.as_f64().unwrap() - expected).abs() <= 1e-6 + 1e-4 * expected;
    let initial = 0.5 * inner(data.values(), data.values());
    let [(cpu, report), (gpu, _)] =
        ["cpu", "gpu"].map(|backend| sandbox.reconstruct(&format!("{problem} --levels 3 --backend {backend}")));
    assert!(near(&json["initial_objective"], initial));
    assert!(near(&json["runs"][2]["relative_objective"], report.runs[0].history[12].objective / initial));
    assert!(near(&json["gpu_from_cpu"][1]["image"], distance(&gpu, &cpu)));

    let picture = |name: &str| image::open(sandbox.path(&format!("out/{name}.png"))).unwrap().into_rgb8();
    assert!(picture("iterates").width() > 4 * 320 && picture("iterates").height() > 4 * 320);
    // The colours of the two solvers.
    for (name, colour) in [("objective", [213, 60, 0]), ("gap", [0, 114, 178])] {
        assert!(picture(name).pixels().filter(|pixel| pixel.0 == colour).count() > 2000, "{name}");
    }
}

#[test]
fn a_stack_gives_one_slice_and_one_lambda() {
    let sandbox = Sandbox::with_scan("shepp-logan --size 32 --slices 5", 16);
    sandbox.ok("compare scan.npy --out out --solvers fbp,lbfgs,auto --backends cpu");
    let reports = comparison(&sandbox)["runs"].as_array().unwrap().clone();
    let reports: Vec<Report> =
        reports.iter().map(|run| Report::from_json(&run["report"].to_string()).unwrap()).collect();
    assert!(reports.iter().all(|report| report.runs.len() == 1 && report.runs[0].rows == [2, 3]));
    assert!(reports[1].lambda == reports[2].lambda && reports[1].lambda > 0.0);

    sandbox.refused("compare scan.npy --out out", &["--force"]);
    sandbox.refused("compare scan.npy --out new --solvers sirt", &["--solvers sirt", "multilevel"]);
    sandbox.refused("compare scan.npy --out new --solvers gd:lambda=3", &["one problem"]);
    sandbox.write("empty.npy", &[4, 8], [0.0; 32]);
    assert!(!sandbox.ok("compare empty.npy --out out --force").stdout.contains("NaN"));
}

/// Whether a script that reads `old` finds the same keys and types in `new`.
pub fn keeps_the_layout(old: &Value, new: &Value) -> bool {
    match (old, new) {
        (Value::Object(old), _) => old.iter().all(|(key, old)| keeps_the_layout(old, &new[key])),
        (Value::Array(old), _) => old.first().is_none_or(|old| keeps_the_layout(old, &new[0])),
        _ => std::mem::discriminant(old) == std::mem::discriminant(new),
    }
}

#[test]
fn format_1_is_still_written_and_its_reports_open() {
    let stored: Value = serde_json::from_str(include_str!("../fixtures/formats/compare-1.json")).unwrap();
    let sandbox = Sandbox::with_scan("bone --size 16", 4);
    sandbox.ok("compare scan.npy --out out --preset paper-huber --iterations 1 --solvers gd --backends cpu,gpu");
    assert!(keeps_the_layout(&stored, &comparison(&sandbox)) && comparison(&sandbox)["format"] == 1);
    assert_eq!(Report::from_json(&stored["runs"][1]["report"].to_string()).unwrap().runs[0].history.len(), 2);
}
