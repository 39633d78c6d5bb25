//! A scan's views as small pictures.

/// Rows are merged only while at least this many are left.
const FEWEST_ROWS: usize = 24;

pub(crate) struct Views {
    /// Line integrals, `[row, bin]`, in the order of their angles.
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
        let merged = merging(self.detector[0], 2 * self.merged[1]);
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

    /// One picture after a Gaussian blur. Its edges go on for ever.
    pub(super) fn blurred(&self, view: usize, deviation: f32) -> Vec<f32> {
        let ([rows, bins], reach) = (self.size(), (3.0 * deviation).ceil() as isize);
        let taps: Vec<(isize, f32)> =
            (-reach..=reach).map(|at| (at, (-0.5 * (at as f32 / deviation).powi(2)).exp())).collect();
        let total: f32 = taps.iter().map(|tap| tap.1).sum();
        let pass = |from: &[f32], step: usize, length: usize| {
            let pixel = |at: usize| {
                let own = at / step % length;
                let near =
                    |offset: isize| from[at - own * step + own.saturating_add_signed(offset).min(length - 1) * step];
                taps.iter().map(|&(offset, weight)| weight * near(offset)).sum::<f32>() / total
            };
            Vec::from_iter((0..from.len()).map(pixel))
        };
        pass(&pass(&self.pictures[view], 1, bins), bins, rows)
    }
}
