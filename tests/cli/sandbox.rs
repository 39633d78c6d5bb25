//! A scratch folder to run the binary in.

use std::path::PathBuf;
use std::process::Command;

use tomogrid::{Array, Report};

pub struct Sandbox(tempfile::TempDir);

pub struct Outcome {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Sandbox {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// Holds `truth.npy` and its projections, `scan.npy`.
    pub fn with_scan(phantom: &str, views: usize) -> Self {
        let sandbox = Self::new();
        sandbox.ok(&format!("phantom {phantom} -o truth.npy"));
        sandbox.ok(&format!("project truth.npy --views {views} -o scan.npy"));
        sandbox
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// Splits at spaces. `$DATA` stands for the folder of real scans.
    pub fn command(&self, line: &str) -> Command {
        // Under an emulator, a child needs the emulator too.
        let emulator = std::env::var_os("TOMOGRID_TEST_EMULATOR");
        let mut command = Command::new(emulator.as_deref().unwrap_or(env!("CARGO_BIN_EXE_tomogrid").as_ref()));
        command.args(emulator.map(|_| env!("CARGO_BIN_EXE_tomogrid")));
        let expand = |word: &str| match word.strip_prefix("$DATA") {
            Some(rest) => std::env::var("TOMOGRID_TEST_DATA").expect("TOMOGRID_TEST_DATA names the real scans") + rest,
            None => word.into(),
        };
        command.args(line.split_whitespace().map(expand)).current_dir(self.0.path());
        command
    }

    pub fn run(&self, line: &str) -> Outcome {
        finish(&mut self.command(line))
    }

    #[track_caller]
    pub fn ok(&self, line: &str) -> Outcome {
        let outcome = self.run(line);
        assert_eq!(outcome.code, Some(0), "{line}: {}", outcome.stderr);
        outcome
    }

    /// Expects exit code 2 and one error that holds all of `words`.
    #[track_caller]
    pub fn refused(&self, line: &str, words: &[&str]) {
        let Outcome { code, stderr, .. } = self.run(line);
        assert!(code == Some(2) && stderr.matches("error:").count() == 1, "{line}: {code:?} {stderr}");
        let error = &stderr[stderr.find("error:").unwrap()..];
        assert!(words.iter().all(|word| error.contains(word)), "{line}: {error}");
    }

    /// Runs `reconstruct` with these arguments, and returns what it wrote.
    #[track_caller]
    pub fn reconstruct(&self, arguments: &str) -> (Array, Report) {
        self.ok(&format!("reconstruct {arguments} -o result.npy --report report.json"));
        let image = self.read("result.npy");
        assert!(image.values().iter().all(|value| value.is_finite()), "{arguments}");
        (image, self.report("report.json"))
    }

    pub fn read(&self, name: &str) -> Array {
        Array::read(self.path(name)).unwrap()
    }

    pub fn report(&self, name: &str) -> Report {
        Report::from_json(&std::fs::read_to_string(self.path(name)).unwrap()).unwrap()
    }

    pub fn write_text(&self, name: &str, text: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), text).unwrap();
    }

    /// A TIFF file for each frame of a stack.
    pub fn write_frames(&self, stack: &Array, name: impl Fn(usize) -> String) {
        std::fs::create_dir_all(self.path(&name(0)).parent().unwrap()).unwrap();
        let size = &stack.shape()[1..];
        (0..)
            .zip(stack.values().chunks(size[0] * size[1]))
            .for_each(|(index, frame)| self.write(&name(index), size, frame.to_vec()));
    }

    pub fn write(&self, name: &str, shape: &[usize], values: impl IntoIterator<Item = f32>) {
        Array::new(shape, values.into_iter().collect()).unwrap().write(self.path(name)).unwrap();
    }
}

pub fn finish(command: &mut Command) -> Outcome {
    let output = command.output().unwrap();
    let text = |bytes: Vec<u8>| String::from_utf8(bytes).unwrap();
    Outcome { code: output.status.code(), stdout: text(output.stdout), stderr: text(output.stderr) }
}

pub fn inner(a: &[f32], b: &[f32]) -> f64 {
    assert_eq!(a.len(), b.len());
    a.iter().zip(b).map(|(&a, &b)| f64::from(a) * f64::from(b)).sum()
}

/// ‖found − expected‖ / ‖expected‖.
pub fn distance(found: &Array, expected: &Array) -> f64 {
    let (a, b) = (found.values(), expected.values());
    ((inner(a, a) - 2.0 * inner(a, b) + inner(b, b)).max(0.0) / inner(b, b)).sqrt()
}

/// The mean over a square of the first slice.
pub fn patch(image: &Array, row: usize, column: usize, size: usize) -> f64 {
    let width = image.shape()[image.shape().len() - 1];
    let values = (row..row + size).flat_map(|row| &image.values()[row * width + column..][..size]);
    values.map(|&value| f64::from(value)).sum::<f64>() / (size * size) as f64
}

/// Adds Gaussian noise, as a share of the largest value.
pub fn noisy(data: &Array, share: f32) -> Vec<f32> {
    let (mut random, peak) = (fastrand::Rng::with_seed(1), data.values().iter().copied().fold(0.0, f32::max));
    data.values()
        .iter()
        .map(|value| value + share * peak * ((0..12).map(|_| random.f32()).sum::<f32>() - 6.0))
        .collect()
}

pub fn mapped(array: &Array, change: impl FnMut(&f32) -> f32) -> Array {
    Array::new(array.shape(), array.values().iter().map(change).collect()).unwrap()
}

/// With the rows and the columns of each frame swapped.
pub fn transposed(stack: &Array) -> Array {
    let &[frames, rows, bins] = stack.shape() else { panic!("no stack") };
    let value = |at: usize| stack.values()[at / (rows * bins) * rows * bins + at % rows * bins + at / rows % bins];
    Array::new(&[frames, bins, rows], (0..frames * rows * bins).map(value).collect()).unwrap()
}

pub fn mean(image: &Array) -> f64 {
    image.values().iter().map(|&value| f64::from(value)).sum::<f64>() / image.values().len() as f64
}

pub fn warns(report: &Report, words: &str) -> bool {
    report.warnings.iter().any(|warning| warning.contains(words))
}
