//! The paper's claims, on its two problems.

use tomogrid::{Iteration, Step};

use crate::sandbox::{Sandbox, distance};

fn history(sandbox: &Sandbox, arguments: &str) -> Vec<Iteration> {
    sandbox.reconstruct(&format!("scan.npy {arguments}")).1.runs.remove(0).history
}

#[test]
fn multilevel_leads_on_the_huber_problem() {
    let sandbox = Sandbox::with_scan("bone --size 512", 51);
    let [multilevel, gd, lbfgs] = ["", "--solver gd", "--solver lbfgs"]
        .map(|solver| history(&sandbox, &format!("--preset paper-huber --iterations 50 {solver}")));
    assert!(multilevel.iter().any(|iteration| iteration.step == Step::Coarse));
    for k in [1, 5, 10, 50] {
        assert!(multilevel[k].objective < gd[k].objective, "k = {k}");
    }
    assert!(multilevel[1].objective < lbfgs[1].objective);
    assert!(multilevel.windows(2).all(|pair| pair[1].objective <= pair[0].objective));
}

#[test]
fn multilevel_leads_on_the_kl_problem() {
    let sandbox = Sandbox::with_scan("bone --size 512", 51);
    let [gd, multilevel] =
        ["--solver gd", ""].map(|solver| history(&sandbox, &format!("--preset paper-kl --iterations 50 {solver}")));
    for k in [1, 5, 50] {
        assert!(multilevel[k].objective < gd[k].objective, "k = {k}");
    }
    assert!(sandbox.read("result.npy").values().iter().all(|&value| value >= 1e-6));
}

#[test]
fn the_algebraic_model_descends_and_leads_gradient_descent() {
    let sandbox = Sandbox::with_scan("bone --size 512", 51);
    for preset in ["paper-huber", "paper-kl"] {
        let [algebraic, gd] = ["algebraic", "gd"]
            .map(|solver| history(&sandbox, &format!("--preset {preset} --iterations 20 --solver {solver}")));
        assert!(algebraic.windows(2).all(|pair| pair[1].objective <= pair[0].objective), "{preset}");
        assert!(algebraic[1].objective < gd[1].objective && algebraic[5].objective < gd[5].objective, "{preset}");
    }
}

#[test]
fn the_presets_have_the_papers_constants() {
    let sandbox = Sandbox::with_scan("bone --size 64", 6);
    for preset in ["paper-huber", "paper-kl"] {
        let options = sandbox.reconstruct(&format!("scan.npy --preset {preset} --iterations 1")).1.options().unwrap();
        assert_eq!((options.kappa, options.epsilon), (Some(0.47), 1e-3), "{preset}");
    }
}

/// Compares the objective and the image after each of the first ten iterations.
fn assert_backends_agree(sandbox: &Sandbox, arguments: &str) {
    for k in 1..=10 {
        let [(cpu_image, cpu), (gpu_image, gpu)] = ["cpu", "gpu"].map(|backend| {
            let (image, report) =
                sandbox.reconstruct(&format!("scan.npy {arguments} --iterations {k} --backend {backend}"));
            (image, report.runs[0].history[k].objective)
        });
        let apart = distance(&gpu_image, &cpu_image);
        assert!((gpu / cpu - 1.0).abs() < 0.02 && apart < 0.02, "{arguments}, k = {k}: {cpu} and {gpu}; {apart}");
    }
}

#[test]
fn the_backends_agree_at_each_of_ten_iterations() {
    let sandbox = Sandbox::with_scan("bone --size 256", 26);
    for arguments in ["--preset paper-huber", "--preset paper-kl", "--preset paper-kl --solver gd"] {
        assert_backends_agree(&sandbox, arguments);
    }
    assert_backends_agree(&Sandbox::with_scan("bone --size 192 --seed 3", 19), "--preset paper-kl");
}
