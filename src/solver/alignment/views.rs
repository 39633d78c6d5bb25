//! A scan's views as small pictures.

/// Rows are merged only while at least this many are left.
const FEWEST_ROWS: usize = 24;

pub(crate) struct Views {
    /// Line integrals, `[row, bin]`, in the order of their angles. A pose is fitted without those that are NaN.
    pub pictures: Vec<Vec<f32>>,
    pub angles: Vec<f64>,
    /// The detector's rows and bins, and how many of them make a pixel of a picture.
    pub detector: [usize; 2],
    pub merged: [usize; 2],
}

/// The rows to merge along with these `bins`, which are a power of two.
pub(super) fn merging(rows: usize, bins: usize) -> [usize; 2] {
    [bins.min(1 << (rows / FEWEST_ROWS).max(1).ilog2()), bins]
}

/// The weights of a quadratic spline's three samples, and their slopes. It blurs alike wherever it is read.
pub(super) fn spline(place: f32, length: usize) -> (usize, [f32; 3], [f32; 3]) {
    let place = place.clamp(0.5, length as f32 - 1.501);
    let nearest = (place + 0.5) as usize;
    let t = place - nearest as f32;
    (
        nearest - 1,
        [0.5 * (0.5 - t) * (0.5 - t), 0.75 - t * t, 0.5 * (0.5 + t) * (0.5 + t)],
        [t - 0.5, -2.0 * t, t + 0.5],
    )
}

impl Views {
    /// The rows and bins of a picture.
    pub(super) fn size(&self) -> [usize; 2] {
        [0, 1].map(|axis| self.detector[axis] / self.merged[axis])
    }

    /// The detector's middle, in a picture's pixels.
    pub(super) fn middle(&self) -> [f64; 2] {
        [0, 1].map(|axis| (self.detector[axis] as f64 / self.merged[axis] as f64 - 1.0) / 2.0)
    }

    pub(super) fn halved(&self) -> Self {
        let has_rows = self.size()[0] >= 2 * FEWEST_ROWS;
        let merged = [self.merged[0] << usize::from(has_rows), 2 * self.merged[1]];
        let mut halved = Self { pictures: Vec::new(), angles: self.angles.clone(), merged, ..*self };
        let (down, width, [rows, bins]) = (merged[0] / self.merged[0], self.size()[1], halved.size());
        let pixel = |picture: &[f32], at: usize| {
            let lines = picture[at / bins * down * width + at % bins * 2..].chunks(width).take(down);
            lines.map(|line| line[0] + line[1]).sum::<f32>() / (2 * down) as f32
        };
        halved.pictures =
            self.pictures.iter().map(|picture| (0..rows * bins).map(|at| pixel(picture, at)).collect()).collect();
        halved
    }

    /// One picture after Gaussian blurs down and across. Its edges go on for ever.
    pub(super) fn blurred(&self, view: usize, deviations: [f32; 2]) -> Vec<f32> {
        let [rows, bins] = self.size();
        let [down, across] = deviations.map(|deviation| {
            let reach = (3.0 * deviation).ceil() as i32;
            let taps =
                Vec::from_iter((-reach..=reach).map(|at| (-0.5 * (at as f32 / deviation.max(1e-3)).powi(2)).exp()));
            Vec::from_iter(taps.iter().map(|tap| tap / taps.iter().sum::<f32>()))
        });
        let add = |out: &mut [f32], tap: f32, line: &[f32]| {
            out.iter_mut().zip(line).for_each(|(out, value)| *out += tap * value)
        };
        let (mut out, mut line, reach) = (vec![0.0; rows * bins], vec![0.0; bins + across.len() - 1], across.len() / 2);
        for (row, out) in out.chunks_mut(bins).enumerate() {
            line.fill(0.0);
            for (near, &tap) in (row..).zip(&down) {
                add(
                    &mut line[reach..][..bins],
                    tap,
                    &self.pictures[view][near.saturating_sub(down.len() / 2).min(rows - 1) * bins..],
                );
            }
            let ends = [line[reach], line[reach + bins - 1]];
            line[..reach].fill(ends[0]);
            line[reach + bins..].fill(ends[1]);
            across.iter().enumerate().for_each(|(offset, &tap)| add(out, tap, &line[offset..]));
        }
        out
    }
}
