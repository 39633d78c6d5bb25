//! Helices, laminography and vectors, against exact projections of balls.

use tomogrid::Array;

use crate::balls::Balls;
use crate::sandbox::{Sandbox, distance, noisy, warns};

const BINS: usize = 48;
const CONE: &str = "--geometry cone --source-to-axis 120 --source-to-detector 240 --pitch 2";

/// Angles are in degrees, and lengths in voxels.
#[derive(Clone, Copy, Default)]
pub struct Orbit {
    pub views: usize,
    pub turn: f64,
    pub pitch: f64,
    pub depression: f64,
    pub tilt: f64,
    /// The bins by which the axis lies beyond the detector's middle.
    pub offset: f64,
    pub is_parallel: bool,
}

impl Orbit {
    pub fn view(self, degrees: f64, height: f64) -> [f64; 12] {
        let [(sin, cos), (down, level), (lean, upright)] =
            [degrees, self.depression, self.tilt].map(|angle| angle.to_radians().sin_cos());
        let (way, right, up) = ([-sin * level, cos * level, -down], [cos, sin, 0.0], [-sin * down, cos * down, level]);
        let size = if self.is_parallel { 1.0 } else { 2.0 };
        let part = |at: usize| {
            let (k, on_axis) = (at % 3, if at % 3 == 2 { height } else { 0.0 });
            let across = size * (upright * right[k] + lean * up[k]);
            let source = if self.is_parallel { way[k] } else { on_axis - 120.0 * way[k] };
            [
                source,
                on_axis + 120.0 * way[k] - self.offset * across,
                across,
                size * (upright * up[k] - lean * right[k]),
            ][at / 3]
        };
        std::array::from_fn(part)
    }

    fn vectors(self) -> Vec<[f64; 12]> {
        let (step, last) = (self.turn / self.views as f64, (self.views - 1) as f64);
        let view = |view: usize| self.view(step * view as f64, self.pitch * step * (view as f64 - last / 2.0) / 360.0);
        (0..self.views).map(view).collect()
    }

    fn write(self, sandbox: &Sandbox, balls: &Balls, rows: usize) -> String {
        balls.along(&self.vectors(), self.is_parallel, [rows, BINS]).write(sandbox.path("scan.npy")).unwrap();
        format!("scan.npy --angles 0:{} {}", self.turn, if self.is_parallel { "" } else { CONE })
    }
}

fn circle() -> Orbit {
    Orbit { views: 96, turn: 360.0, ..Orbit::default() }
}

fn helix(turns: usize) -> Orbit {
    Orbit { views: 96 * turns, turn: 360.0 * turns as f64, pitch: 16.0, ..circle() }
}

fn text(views: &[[f64; 12]]) -> String {
    views.iter().map(|view| view.map(|number| format!("{number:.9}")).join(" ") + "\n").collect()
}

fn error(sandbox: &Sandbox, job: &str, truth: &Array) -> f64 {
    let (volume, report) = sandbox.reconstruct(&format!("{job} --slices {}", truth.shape()[0]));
    assert!(report.doubts.is_empty(), "{job}: {:?}", report.doubts);
    distance(&volume, truth)
}

#[test]
fn a_helix_and_a_wobbling_orbit_are_as_true_as_a_circle() {
    let (sandbox, balls) = (Sandbox::new(), Balls::scattered(1, 40, BINS));
    let truth = balls.volume(36, BINS);
    let wobbling = |view: usize| {
        let (angle, phase) = (3.75 * view as f64, (11.25 * view as f64).to_radians());
        Orbit { depression: 4.0 * phase.sin(), tilt: 2.0 * phase.cos(), offset: phase.sin(), ..circle() }
            .view(angle, 2.0 * phase.cos())
    };
    let wobbling = Vec::from_iter((0..96).map(wobbling));
    for solver in ["--solver auto", "--solver fbp"] {
        let control = error(&sandbox, &format!("{} {solver}", circle().write(&sandbox, &balls, 48)), &truth);
        for is_parallel in [false, true] {
            let job = Orbit { is_parallel, ..helix(4) }.write(&sandbox, &balls, 16);
            let found = error(&sandbox, &format!("{job} --helix 16 {solver}"), &truth);
            assert!(found < 1.5 * control, "{solver} {is_parallel}: {found} against {control}");
        }
        balls.along(&wobbling, false, [48, BINS]).write(sandbox.path("scan.npy")).unwrap();
        sandbox.write_text("vectors.txt", text(&wobbling));
        let found = error(
            &sandbox,
            &format!("scan.npy --vectors vectors.txt --geometry cone --voxel-size 1 --size 48 {solver}"),
            &truth,
        );
        assert!(found < 1.5 * control, "{solver}: {found} against {control}");
    }
}

#[test]
fn laminography_finds_its_axis_and_its_angle() {
    let (sandbox, balls) = (Sandbox::new(), Balls::scattered(1, 12, BINS));
    for (is_parallel, given) in [(true, 28.0), (false, -30.0)] {
        let job =
            Orbit { depression: 30.0, offset: 1.7, tilt: 1.5, is_parallel, ..circle() }.write(&sandbox, &balls, 48);
        let found = error(&sandbox, &format!("{job} --laminography {given}"), &balls.volume(24, BINS));
        let report = sandbox.report("report.json");
        let degrees = report.options().unwrap().laminography.unwrap();
        assert!(
            found < 0.25 && (degrees - 30.0).abs() < 0.4 && (report.center - 25.2).abs() < 0.1,
            "{found} {degrees} {}",
            report.center
        );
        assert!(report.notes.iter().any(|note| note.contains("do not measure")), "{:?}", report.notes);
    }
}

#[test]
fn a_helix_finds_its_axis_its_pitch_and_its_signs_and_a_replay_repeats_it() {
    let (sandbox, balls) = (Sandbox::new(), Balls::scattered(3, 50, BINS));
    let truth = balls.volume(36, BINS);
    let control = error(&sandbox, &format!("{} --helix 16", helix(4).write(&sandbox, &balls, 20)), &truth);
    assert_eq!(sandbox.report("report.json").options().unwrap().helix, Some(tomogrid::Helix::Pitch(16.0)));
    let job = Orbit { offset: -2.3, tilt: -1.5, ..helix(4) }.write(&sandbox, &balls, 20);
    for flags in ["--helix 17", "--helix -16", "--helix -16 --angles 0:-1440"] {
        let found = error(&sandbox, &format!("{job} {flags}"), &truth);
        assert!(found < 1.4 * control, "{flags}: {found} against {control}: {:?}", sandbox.report("report.json").notes);
    }
    sandbox.ok("reconstruct scan.npy --settings report.json -o again.npy");
    assert!(sandbox.read("again.npy") == sandbox.read("result.npy"));
    let held = sandbox.reconstruct(&format!("{job} --helix 17 --align off --solver fbp")).1;
    assert_eq!(held.options().unwrap().helix, Some(tomogrid::Helix::Pitch(17.0)));
}

#[test]
fn a_long_helix_gives_the_same_slices_in_tiles_by_rows_and_in_little_memory() {
    let (sandbox, balls) = (Sandbox::new(), Balls::scattered(4, 220, BINS));
    let job = helix(10).write(&sandbox, &balls, 16);
    let scan = sandbox.read("scan.npy");
    sandbox.write("scan.npy", scan.shape(), noisy(&scan, 0.02));
    for (number, solver) in ["fbp", "steps"].into_iter().enumerate() {
        let job = format!("{job} --helix 16 --backend cpu --solver {solver}");
        let whole = sandbox.reconstruct(&job).0;
        assert!(distance(&whole, &balls.volume(whole.shape()[0], BINS)) < [0.6, 0.25][number], "{solver}");
        let tiles: usize = sandbox.ok(&format!("plan {job} -o plan.json")).stdout.trim().parse().unwrap();
        assert!(tiles > 1);
        for tile in (0..tiles).rev() {
            sandbox.ok(&format!(
                "reconstruct scan.npy --settings plan.json --tile {tile} --backend cpu -o out{number}/ --resume"
            ));
        }
        assert!(sandbox.read(&format!("out{number}")) == whole, "{solver}");
        let some = sandbox.reconstruct(&format!("{job} --rows 70:74")).0;
        let expected = Array::new(&[4, BINS, BINS], whole.values()[70 * BINS * BINS..74 * BINS * BINS].into()).unwrap();
        assert!(distance(&some, &expected) < 1e-3, "{solver}");
        let info: serde_json::Value = serde_json::from_str(&sandbox.ok(&format!("info --json {job}")).stdout).unwrap();
        let least = info["memory_needed"].as_u64().unwrap() + (4 << 20);
        assert!(distance(&sandbox.reconstruct(&format!("{job} --memory-limit {least}")).0, &whole) < 0.01, "{solver}");
    }
    let tall = sandbox.reconstruct(&format!("{job} --helix 16 --solver fbp --slices 190")).1;
    assert!(warns(&tall, "do not determine slices 0 to"), "{:?}", tall.warnings);
}

#[test]
fn views_from_all_over_a_sphere_need_no_orbit() {
    let (sandbox, balls) = (Sandbox::new(), Balls::scattered(1, 30, BINS));
    let view = |view: usize| {
        let depression = (2.0 * (view as f64 + 0.5) / 60.0 - 1.0).asin().to_degrees();
        Orbit { depression, tilt: 77.0 * view as f64, ..circle() }.view(137.5 * view as f64, 0.0)
    };
    let views = Vec::from_iter((0..60).map(view));
    balls.along(&views, false, [BINS; 2]).write(sandbox.path("scan.npy")).unwrap();
    sandbox.write("vectors.npy", &[60, 12], views.as_flattened().iter().map(|&number| number as f32));
    let job = "scan.npy --vectors vectors.npy --geometry cone";
    for (solver, most) in [("auto", 0.15), ("multilevel --regularizer none --iterations 30 --tolerance 0", 0.3)] {
        let found = error(&sandbox, &format!("{job} --solver {solver}"), &balls.volume(40, BINS));
        assert!(found < most, "{solver}: {found}");
    }
    sandbox.refused(&format!("reconstruct {job} --solver fbp -o a.npy"), &["FBP", "--solver fbp"]);
}

#[test]
fn every_trajectory_projects_as_the_manual_says_on_both_backends() {
    let (sandbox, balls) = (Sandbox::new(), Balls::scattered(2, 24, BINS));
    balls.volume(32, BINS).write(sandbox.path("truth.npy")).unwrap();
    let few = Orbit { views: 12, ..circle() };
    for (orbit, flags) in [
        (Orbit { pitch: 9.0, turn: 720.0, ..few }, format!("{CONE} --helix 9")),
        (Orbit { pitch: -9.0, is_parallel: true, ..few }, "--helix -9".into()),
        (Orbit { depression: 50.0, ..few }, format!("{CONE} --laminography 50")),
        (Orbit { depression: -30.0, is_parallel: true, ..few }, "--laminography -30".into()),
    ] {
        sandbox.write_text("vectors.txt", text(&orbit.vectors()));
        let by_vectors =
            format!("--vectors vectors.txt --geometry {}", if orbit.is_parallel { "parallel" } else { "cone" });
        let by_flags = format!("{flags} --angles 0:{} --views 12", orbit.turn);
        let made = [(&by_flags, "cpu"), (&by_vectors, "cpu"), (&by_flags, "gpu")].map(|(flags, backend)| {
            sandbox.ok(&format!("project truth.npy {flags} --detector-rows 40 --backend {backend} -o scan.npy"));
            sandbox.read("scan.npy")
        });
        assert!(distance(&made[0], &balls.along(&orbit.vectors(), orbit.is_parallel, [40, BINS])) < 0.06, "{flags}");
        assert!(distance(&made[1], &made[0]).max(distance(&made[2], &made[0])) < 1e-4, "{flags}");
        sandbox.ok(&format!("backproject scan.npy {by_vectors} --slices 32 -o back.npy"));
        let products = [(&made[2], &made[2]), (&sandbox.read("back.npy"), &sandbox.read("truth.npy"))]
            .map(|(a, b)| crate::sandbox::inner(a.values(), b.values()));
        assert!((products[0] / products[1] - 1.0).abs() < 1e-4, "{flags}");
    }
}

#[test]
fn the_gpu_reconstructs_a_helix_and_laminography_as_the_cpu_does() {
    let (sandbox, balls) = (Sandbox::new(), Balls::scattered(1, 16, BINS));
    let lamino = Orbit { views: 24, depression: 30.0, ..circle() };
    for (orbit, flags) in [
        (helix(2), "--helix 16 --solver steps"),
        (lamino, "--laminography 30 --regularizer isotropic --lambda 0.01 --iterations 8 --tolerance 0"),
    ] {
        let job =
            format!("{} {flags} --slices 16 --center middle --tilt off --align off", orbit.write(&sandbox, &balls, 24));
        let [cpu, gpu] = ["cpu", "gpu"].map(|backend| sandbox.reconstruct(&format!("{job} --backend {backend}")).0);
        assert!(distance(&gpu, &cpu) < 0.01, "{flags}");
    }
}

#[test]
fn vectors_read_the_same_however_they_were_saved_and_bad_ones_name_their_view() {
    let sandbox = Sandbox::new();
    let good = Orbit { views: 8, ..circle() }.vectors();
    sandbox.write("truth.npy", &[4, 8, 8], (0..256).map(|at| at as f32));
    let projected = |text: String| {
        sandbox.write_text("vectors.txt", text);
        sandbox.ok("project truth.npy --vectors vectors.txt --geometry cone -o scan.npy");
        sandbox.read("scan.npy")
    };
    let (clean, expected) = (text(&good), projected(text(&good)));
    let headed =
        format!("Robot 1\n\nsx;sy;sz;dx;dy;dz;ux;uy;uz;vx;vy;vz\n{}\n;;;\n", clean.replace(' ', ";").replace('.', ","));
    for variant in
        [clean.replace(' ', ","), clean.replace(' ', ", "), clean.replace(' ', "\t").replace('\n', "\r\n"), headed]
    {
        assert!(projected(variant) == expected);
    }
    let refused = |change: &dyn Fn(&mut Vec<[f64; 12]>), flags: &str, words: &[&str]| {
        let mut views = good.clone();
        change(&mut views);
        sandbox.write_text("vectors.txt", text(&views));
        sandbox.refused(&format!("reconstruct scan.npy --vectors vectors.txt {flags} -o a.npy"), words);
    };
    let cone = "--geometry cone";
    refused(&|views| views.truncate(6), cone, &["8 views", "view 6"]);
    refused(&|views| views[3][7] = f64::NAN, cone, &["view 3", "NaN"]);
    refused(&|views| views[5][..3].fill(0.5), cone, &["view 5", "inside"]);
    refused(&|views| views[2].copy_within(6..9, 9), cone, &["view 2", "one line"]);
    refused(&|views| views[4][6..9].fill(0.0), cone, &["view 4", "no step"]);
    refused(&|views| views[1][..3].fill(0.0), "--geometry parallel", &["view 1", "direction"]);
    refused(&|_| (), "", &["--geometry"]);
    refused(&|_| (), "--geometry cone --angles 0:360", &["--angles"]);
    sandbox.write_text("vectors.txt", clean.replacen("\n", " 1\n", 1));
    sandbox.refused("reconstruct scan.npy --vectors vectors.txt --geometry cone -o a.npy", &["line 1", "view 0"]);
    sandbox.refused("reconstruct scan.npy --helix 3 -o a.npy", &["--angles"]);
}
