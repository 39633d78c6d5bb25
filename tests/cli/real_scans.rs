//! Measured scans, from the folder that `TOMOGRID_TEST_DATA` names.

use crate::sandbox::{Sandbox, distance};

#[test]
#[ignore = "needs TOMOGRID_TEST_DATA"]
fn a_sixth_of_the_tooth_views_beats_fbp_on_both_backends() {
    let sandbox = Sandbox::new();
    let tooth = "$DATA/tooth/tooth.h5 --center 295.5 --rows 0:1 --size 448";
    let from_all = sandbox.reconstruct(&format!("{tooth} --solver fbp")).0;
    let fbp = distance(&sandbox.reconstruct(&format!("{tooth} --view-step 6 --solver fbp")).0, &from_all);
    let (cpu, report) = sandbox.reconstruct(&format!("{tooth} --view-step 6 --backend cpu --iterations 20"));
    let gpu = sandbox
        .reconstruct(&format!("{tooth} --view-step 6 --backend gpu --iterations 20 --lambda {}", report.lambda))
        .0;
    assert!(distance(&cpu, &from_all) < 0.5 * fbp, "{} against {fbp}", distance(&cpu, &from_all));
    assert!(distance(&gpu, &cpu) < 0.02);
}
