//! The paper's claims, on its two problems.

use tomogrid::{Iteration, Step};

use crate::sandbox::Sandbox;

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
fn the_backends_agree_after_ten_iterations() {
    let sandbox = Sandbox::with_scan("bone --size 256", 26);
    for preset in ["paper-huber", "paper-kl"] {
        let [cpu, gpu] = ["cpu", "gpu"].map(|backend| {
            history(&sandbox, &format!("--preset {preset} --iterations 10 --backend {backend}"))[10].objective
        });
        assert!((gpu / cpu - 1.0).abs() < 0.02, "{preset}: {cpu} and {gpu}");
    }
}
