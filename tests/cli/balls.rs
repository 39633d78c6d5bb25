//! Exact projections of balls, for parallel and cone beams, about an axis that may tilt.

use tomogrid::Array;

use crate::sandbox::Sandbox;

/// Each is x, y, z, the radius, and the value that it adds.
pub struct Balls(pub Vec<[f64; 5]>);

#[derive(Clone, Copy)]
pub struct Scanner {
    pub views: usize,
    pub rows: usize,
    pub bins: usize,
    /// In degrees.
    pub turn: f64,
    pub tilt: f64,
    pub center: f64,
    /// From the axis, where the detector is too. `None` for parallel rays.
    pub source: Option<f64>,
}

impl Scanner {
    pub fn cone(views: usize, rows: usize, bins: usize) -> Self {
        Self {
            views,
            rows,
            bins,
            turn: 360.0,
            tilt: 0.0,
            center: (bins - 1) as f64 / 2.0,
            source: Some(3.0 * bins as f64),
        }
    }

    pub fn flags(self) -> String {
        let beam = self.source.map(|far| format!("--geometry cone --source-to-axis {far} --source-to-detector {far}"));
        format!("--angles 0:{} {}", self.turn, beam.unwrap_or_default())
    }

    /// Writes `scan.npy`, and returns it with the flags that describe it.
    pub fn write(self, sandbox: &Sandbox, values: impl IntoIterator<Item = f32>) -> String {
        sandbox.write("scan.npy", &[self.views, self.rows, self.bins], values);
        format!("scan.npy {}", self.flags())
    }
}

impl Balls {
    /// Scattered over the field of a detector of this size.
    pub fn scattered(seed: u64, rows: usize, bins: usize) -> Self {
        let (mut random, size) = (fastrand::Rng::with_seed(seed), bins as f64);
        let ball = |index: usize| {
            let (turn, out) = (6.3 * random.f64(), 0.3 * size * random.f64().sqrt());
            let height = 0.6 * rows as f64 * (index as f64 / 12.0 - 0.5);
            [out * turn.cos(), out * turn.sin(), height, size * (0.05 + 0.05 * random.f64()), 4.0 / size]
        };
        Self((0..13).map(ball).collect())
    }

    pub fn scan(&self, scanner: Scanner) -> Array {
        let Scanner { views, rows, bins, turn, tilt, center, source } = scanner;
        let ray = |at: usize| {
            let (sin, cos) = (turn * (at / bins / rows) as f64 / views as f64).to_radians().sin_cos();
            let (across, up) = ((at % bins) as f64 - center, (at / bins % rows) as f64 - (rows - 1) as f64 / 2.0);
            let (u, v) = (
                across * tilt.to_radians().cos() - up * tilt.to_radians().sin(),
                across * tilt.to_radians().sin() + up * tilt.to_radians().cos(),
            );
            let chord = |&[x, y, z, radius, value]: &[f64; 5]| {
                let (p, q) = (x * cos + y * sin, y * cos - x * sin);
                let apart = source.map_or((u - p).powi(2) + (v - z).powi(2), |far| {
                    p * p + (q + far).powi(2) + z * z
                        - (u * p + far * (q + far) + v * z).powi(2) / (u * u + v * v + far * far)
                });
                2.0 * value * (radius * radius - apart).max(0.0).sqrt()
            };
            self.0.iter().map(chord).sum::<f64>() as f32
        };
        Array::new(&[views, rows, bins], (0..views * rows * bins).map(ray).collect()).unwrap()
    }

    /// Along any vectors. A pixel takes the mean of four rays, as it has an area.
    pub fn along(&self, views: &[[f64; 12]], is_parallel: bool, [rows, bins]: [usize; 2]) -> Array {
        let ray = |view: &[f64; 12], [v, u]: [f64; 2]| {
            let pixel = [0, 1, 2].map(|k| view[3 + k] + u * view[6 + k] + v * view[9 + k]);
            let way = [0, 1, 2].map(|k| if is_parallel { view[k] } else { pixel[k] - view[k] });
            let chord = |ball: &[f64; 5]| {
                let to = [0, 1, 2].map(|k| ball[k] - pixel[k]);
                let dot = |a: [f64; 3], b: [f64; 3]| a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
                2.0 * ball[4] * (ball[3] * ball[3] - dot(to, to) + dot(to, way).powi(2) / dot(way, way)).max(0.0).sqrt()
            };
            self.0.iter().map(chord).sum::<f64>()
        };
        let pixel = |at: usize| {
            let [v, u] =
                [(at / bins % rows, rows), (at % bins, bins)].map(|(at, length)| at as f64 - (length - 1) as f64 / 2.0);
            let rays = [[-0.25, -0.25], [-0.25, 0.25], [0.25, -0.25], [0.25, 0.25]];
            rays.iter().map(|[up, right]| ray(&views[at / bins / rows], [v + up, u + right])).sum::<f64>() as f32 / 4.0
        };
        Array::new(&[views.len(), rows, bins], (0..views.len() * rows * bins).map(pixel).collect()).unwrap()
    }

    /// A voxel at an edge is partly filled.
    pub fn volume(&self, slices: usize, size: usize) -> Array {
        let place = |index: usize, length: usize| index as f64 - (length - 1) as f64 / 2.0;
        let voxel = |at: usize| {
            let here = [place(at % size, size), -place(at / size % size, size), place(at / size / size, slices)];
            let depth =
                |ball: &[f64; 5]| ball[3] - (0..3).map(|axis| (here[axis] - ball[axis]).powi(2)).sum::<f64>().sqrt();
            self.0.iter().map(|ball| ball[4] * (depth(ball) + 0.5).clamp(0.0, 1.0)).sum::<f64>() as f32
        };
        Array::new(&[slices, size, size], (0..slices * size * size).map(voxel).collect()).unwrap()
    }
}
