//! Measured scans, from the folder that `TOMOGRID_TEST_DATA` names.

use crate::sandbox::{Sandbox, distance, patch, warns};

#[test]
#[ignore = "needs TOMOGRID_TEST_DATA"]
fn a_sixth_of_the_tooth_views_beats_fbp_on_both_backends() {
    let sandbox = Sandbox::new();
    let tooth = "$DATA/tooth/tooth.h5 --center 295.5 --rows 0:1 --size 448";
    let from_all = sandbox.reconstruct(&format!("{tooth} --solver fbp")).0;
    let fbp = distance(&sandbox.reconstruct(&format!("{tooth} --view-step 6 --solver fbp")).0, &from_all);
    let cpu = sandbox.reconstruct(&format!("{tooth} --view-step 6 --backend cpu --iterations 20")).0;
    let gpu = sandbox.reconstruct(&format!("{tooth} --view-step 6 --backend gpu --iterations 20")).0;
    assert!(distance(&cpu, &from_all) < 0.5 * fbp, "{} against {fbp}", distance(&cpu, &from_all));
    assert!(distance(&gpu, &cpu) < 0.02);
}

#[test]
#[ignore = "needs TOMOGRID_TEST_DATA"]
fn the_tooth_needs_no_flags() {
    let (image, report) = Sandbox::new().reconstruct("$DATA/tooth/tooth.h5");
    assert!((295.0..=296.5).contains(&report.center) && image.shape() == [2, 640, 640], "{}", report.center);
    // Enamel, dentine and air.
    let [enamel, dentine, air] = [(225, 320), (305, 385), (60, 320)].map(|(row, column)| patch(&image, row, column, 8));
    assert!(enamel > 1.3 * dentine && dentine > 0.003 && air < 1e-4, "{enamel} {dentine} {air}");
}

#[test]
#[ignore = "needs TOMOGRID_TEST_DATA"]
fn the_folder_needs_only_its_angles() {
    let sandbox = Sandbox::new();
    sandbox.refused("info $DATA/tiff-folder --angles $DATA/tiff-folder/angles.txt", &["91", "111", "--endpoint"]);
    let (image, report) = sandbox.reconstruct("$DATA/tiff-folder --angles -88.2:91.8 --endpoint --rows 100:101");
    assert!((85.5..=86.5).contains(&report.center), "{}", report.center);
    let [stone, holder, air] = [(71, 68), (90, 55), (20, 80)].map(|(row, column)| patch(&image, row, column, 4));
    assert!(stone > 4.0 * holder && holder > 0.005 && air < 0.002, "{stone} {holder} {air}");
}

#[test]
#[ignore = "needs TOMOGRID_TEST_DATA"]
fn the_neutron_scan_loses_its_rings() {
    let (sandbox, scan) =
        (Sandbox::new(), "$DATA/neutron-360/sinogram_360_neutron_image.tif --angles 0:360 --endpoint");
    let (clean, report) = sandbox.reconstruct(scan);
    assert!((report.center - 244.7).abs() < 0.5 && warns(&report, "masked"), "{}", report.center);
    let ringed = sandbox.reconstruct(&format!("{scan} --rings off --lambda {}", report.lambda)).0;
    // How far the circle of column 314 stands out from those beside it.
    let ring = |image: &tomogrid::Array| {
        let at = |radius: f64, angle: f64| {
            patch(image, (251.5 + radius * angle.sin()) as usize, (251.5 + radius * angle.cos()) as usize, 1)
        };
        let contrasts =
            (0..200).map(|step| f64::from(step) / 31.8).map(|a| (2.0 * at(69.0, a) - at(66.0, a) - at(72.0, a)).abs());
        let mut contrasts: Vec<f64> = contrasts.collect();
        contrasts.sort_by(f64::total_cmp);
        contrasts[100]
    };
    assert!(ring(&clean) < 0.3 * ring(&ringed), "{} {}", ring(&clean), ring(&ringed));
}

#[test]
#[ignore = "needs TOMOGRID_TEST_DATA"]
fn the_nexus_scan_needs_no_flags() {
    let sandbox = Sandbox::new();
    let info: serde_json::Value =
        serde_json::from_str(&sandbox.ok("info $DATA/nexus/k11-18014.nxs --json").stdout).unwrap();
    assert_eq!([&info["flats"], &info["darks"], &info["shape"][0]], [100, 100, 3001]);
    let (image, report) = sandbox.reconstruct("$DATA/nexus/k11-18014.nxs --rows 10:12");
    assert!(image.shape() == [2, 26, 26] && warns(&report, "wider than the detector"), "{:?}", report.warnings);
}
