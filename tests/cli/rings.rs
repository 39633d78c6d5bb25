//! Stripes and faulty columns.

use rand::SeedableRng;
use rand_distr::{Distribution, StandardNormal};
use tomogrid::{Array, Report};

use crate::discs::{Discs, error, turn};
use crate::sandbox::{Sandbox, distance, patch, warns};

const BINS: usize = 96;
const CENTER: f64 = 47.2;

fn normal(count: usize, seed: u64) -> Vec<f64> {
    StandardNormal.sample_iter(rand_pcg::Pcg64::seed_from_u64(seed)).take(count).collect()
}

struct Scan {
    sandbox: Sandbox,
    end: f64,
    clean: Vec<f64>,
}

impl Scan {
    fn new(discs: &Discs, views: usize, end: f64, noise: f64) -> Self {
        let exact = discs.sinogram(&turn(views, end), BINS, CENTER);
        let clean = exact.iter().zip(normal(exact.len(), 1)).map(|(value, draw)| value + noise * draw).collect();
        Self { sandbox: Sandbox::new(), end, clean }
    }

    fn body() -> Self {
        Self::new(&Discs::body(46.0, 1.0), 144, 180.0, 0.002)
    }

    /// `fault` gets the share of the scan that is done, the bin and the true value.
    fn image(&self, fault: impl Fn(f64, usize, f64) -> f64, flags: &str) -> (Array, Report) {
        let views = self.clean.len() / BINS;
        let rays = self.clean.iter().enumerate();
        let data = rays.map(|(ray, &value)| fault((ray / BINS) as f64 / views as f64, ray % BINS, value) as f32);
        self.sandbox.write("scan.npy", &[views, BINS], data);
        let scan = format!("scan.npy --angles 0:{} --center {CENTER} --input-kind attenuation", self.end);
        self.sandbox.reconstruct(&format!("{scan} --solver fbp --backend cpu {flags}"))
    }

    /// The share of the fault's error in the image that remains.
    fn left_of(&self, fault: impl Fn(f64, usize, f64) -> f64) -> f64 {
        let truth = self.image(|_, _, value| value, "--rings off").0;
        error(&self.image(&fault, "").0, &truth) / error(&self.image(&fault, "--rings off").0, &truth)
    }
}

#[test]
fn weak_stripes_in_every_column_fade_even_if_they_drift() {
    let (scan, offsets, drifts) = (Scan::body(), normal(BINS, 2), normal(BINS, 3));
    // The edge of this small body moves slowly, and there a drift is left alone.
    for (drift, most) in [(0.0, 0.5), (0.03, 0.65)] {
        let left = scan.left_of(|time, bin, value| value + 0.01 * offsets[bin] + drift * (time - 0.5) * drifts[bin]);
        assert!(left < most, "{drift}: {left}");
    }
}

#[test]
fn correlated_stripes_fade() {
    let (scan, draws) = (Scan::body(), normal(BINS + 2, 5));
    let left = scan.left_of(|_, bin, value| value + 0.004 * (draws[bin] + 2.0 * draws[bin + 1] + draws[bin + 2]));
    // Few columns see air, and the broadest stripes are as wide as the inclusions.
    assert!(left < 0.8, "{left}");
}

#[test]
fn stripes_fade_in_a_fan_and_a_cone() {
    let (sandbox, slice) = (Sandbox::new(), Discs::body(30.0, 1.0).image(64));
    for (geometry, slices) in [("fan", 1), ("cone", 6)] {
        sandbox.write("truth.npy", &[slices, 64, 64], slice.values().repeat(slices));
        let beam = format!("--geometry {geometry} --source-to-axis 200 --source-to-detector 300 --angles 0:360");
        sandbox.ok(&format!("project truth.npy {beam} --views 120 --bins {BINS} -o clean.npy"));
        let clean = sandbox.read("clean.npy");
        let mut offsets = normal(clean.values().len() / 120, 6);
        offsets[40..].iter_mut().step_by(BINS).for_each(|offset| *offset += 15.0);
        let rays = clean.values().iter().zip(offsets.iter().cycle());
        sandbox.write("striped.npy", clean.shape(), rays.map(|(value, &offset)| value + 0.01 * offset as f32));
        let flags = format!("{beam} --center 47.5 --input-kind attenuation --solver fbp --backend cpu");
        let [truth, kept, ringed, mended] =
            ["clean.npy --rings off", "clean.npy", "striped.npy --rings off", "striped.npy"]
                .map(|scan| sandbox.reconstruct(&format!("{scan} {flags}")).0);
        let (left, change) = (distance(&mended, &truth) / distance(&ringed, &truth), distance(&kept, &truth));
        assert!(left < 0.35 && change < 0.005, "{geometry}: {left}, {change}");
    }
}

#[test]
fn steady_stripes_go_at_any_width_place_and_scale() {
    let scan = Scan::body();
    for bins in [30..31, 47..48, 50..51, 60..62, 22..29, 58..72] {
        let left = scan.left_of(|_, bin, value| value + if bins.contains(&bin) { 0.1 } else { 0.0 });
        assert!(left < 0.2, "{bins:?}: {left}");
    }
    for scale in [1e-12, 1e12] {
        let scaled = Scan { clean: scan.clean.iter().map(|value| value * scale).collect(), ..Scan::body() };
        let left = scaled.left_of(|_, bin, value| value + if bin == 30 { 0.1 * scale } else { 0.0 });
        assert!(left < 0.2, "{scale}: {left}");
    }
}

#[test]
fn stripes_that_change_during_the_scan_go() {
    let scan = Scan::body();
    let faults: [fn(f64, f64) -> f64; 3] = [
        |time, value| value + if (0.3..0.65).contains(&time) { 0.1 } else { 0.0 },
        |time, value| value + 0.1 * (6.0 * time).sin(),
        |_, value| value * (1.0 + 0.2 * value),
    ];
    for (index, fault) in faults.iter().enumerate() {
        let left = scan.left_of(|time, bin, value| if bin == 27 { fault(time, value) } else { value });
        assert!(left < 0.3, "{index}: {left}");
    }
}

#[test]
fn stuck_and_erratic_columns_are_masked() {
    let (scan, draws) = (Scan::body(), normal(144 * BINS, 4));
    for (bins, stuck) in [(30..31, true), (60..63, true), (35..36, false), (66..68, false)] {
        let fault = |time: f64, bin: usize, value: f64| match (bins.contains(&bin), stuck) {
            (false, _) => value,
            (true, true) => 0.4,
            (true, false) => value + 0.2 * draws[(time * 144.0).round() as usize * BINS + bin],
        };
        let left = scan.left_of(fault);
        assert!(left < 0.2 && warns(&scan.image(fault, "").1, "masked"), "{bins:?}: {left}");
    }
}

#[test]
fn a_column_that_often_fails_is_masked_in_every_view() {
    let fault = |time: f64, bin: usize, value: f64| if bin == 30 && time < 0.25 { f64::NAN } else { value };
    assert!(warns(&Scan::body().image(fault, "").1, "144 rays"));
}

#[test]
fn tubes_layers_and_wires_stay_on_the_axis_and_beside_it() {
    let capillary = vec![(33.0, 0.05), (31.8, -0.05)];
    let layers = (0..8).map(|layer| (42.0 - 4.5 * f64::from(layer), [0.02, -0.01][layer as usize % 2])).collect();
    let wire = vec![(40.0, 0.01), (1.6, 0.2)];
    for circles in [capillary, layers, wire] {
        for (x, y, views, end, noise) in
            [(0.0, 0.0, 90, 180.0, 0.0), (0.4, -0.9, 32, 180.0, 0.002), (-2.0, 1.0, 120, 360.0, 0.002)]
        {
            let discs = Discs(circles.iter().map(|&(radius, value)| [x, y, radius, value]).collect());
            let scan = Scan::new(&discs, views, end, noise);
            let [(on, report), (off, _)] = ["", "--rings off"].map(|flags| scan.image(|_, _, value| value, flags));
            let change = error(&on, &off);
            assert!(change < 0.005 && !warns(&report, "masked"), "{circles:?} at {x}, {y}: {change}");
        }
    }
}

#[test]
fn a_faint_tube_around_the_object_is_not_taken_for_striped_air() {
    let mut discs = Discs::body(36.0, 1.0);
    discs.0.extend([[0.0, 0.0, 42.0, 0.001], [0.0, 0.0, 39.0, -0.001]]);
    for noise in [0.0, 0.002] {
        let scan = Scan::new(&discs, 144, 180.0, noise);
        let [on, off] = ["", "--rings off"].map(|flags| scan.image(|_, _, value| value, flags).0);
        assert!(error(&on, &off) < 0.001, "{noise}: {}", error(&on, &off));
    }
}

#[test]
#[ignore = "needs TOMOGRID_TEST_DATA"]
fn the_tooth_loses_its_rings_and_keeps_its_enamel() {
    let (sandbox, scan) = (Sandbox::new(), "$DATA/tooth/tooth.h5 --center 295.75 --rows 0:1 --solver fbp --min none");
    let [on, off] = ["", "--rings off"].map(|flags| sandbox.reconstruct(&format!("{scan} {flags}")).0);
    // The power of the radial detail that lasts all the way round.
    let rings = |image: &Array, radii: std::ops::Range<u32>| {
        let circle = |radius: f64| {
            let places = (0..720).map(|step| (f64::from(step) / 2.0).to_radians().sin_cos());
            places
                .map(|(y, x)| patch(image, (320.0 + radius * y) as usize, (320.0 + radius * x) as usize, 1))
                .sum::<f64>()
        };
        radii.map(f64::from).map(|r| (2.0 * circle(r) - circle(r - 3.0) - circle(r + 3.0)).powi(2)).sum::<f64>()
    };
    for (radii, most) in [(10..90, 0.2), (190..280, 0.05)] {
        let left = rings(&on, radii.clone()) / rings(&off, radii.clone());
        assert!(left < most, "{radii:?}: {left}");
    }
    let enamel = patch(&on, 225, 320, 8) / patch(&off, 225, 320, 8);
    assert!((enamel - 1.0).abs() < 0.02, "{enamel}");
}

#[test]
#[ignore = "needs TOMOGRID_TEST_DATA"]
fn the_texture_of_real_materials_is_not_taken_for_stripes() {
    let sandbox = Sandbox::new();
    for name in ["bone", "shell"] {
        let path = format!("{}/volumes/{name}.tif", std::env::var("TOMOGRID_TEST_DATA").unwrap());
        let volume = tomogrid::Array::read(path).unwrap();
        let &[slices, rows, columns] = volume.shape() else { panic!("it is a volume") };
        let middle = &volume.values()[(slices / 2 - 12) * rows * columns..][..24 * rows * columns];
        sandbox.write("truth.npy", &[24, rows, columns], middle.iter().copied());
        sandbox.ok("project truth.npy --views 48 --photons 5e4 -o scan.npy");
        let [on, off] = ["auto", "off"]
            .map(|rings| sandbox.reconstruct(&format!("scan.npy --solver fbp --center middle --rings {rings}")).0);
        assert!(crate::sandbox::distance(&on, &off) < 1e-3, "{name}: {}", crate::sandbox::distance(&on, &off));
    }
}
