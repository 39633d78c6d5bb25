//! The circular scan that is nearest to some places of the source and the detector.

use std::f64::consts::{PI, TAU};

use crate::base::small_matrix::{Vector, inner, solve};

/// The source, the detector's middle, and the middles of its top and right edges. The second coordinate is the height.
pub(super) type View = [Vector<3>; 4];

pub(super) struct Orbit {
    /// From the source to the axis, and to the detector.
    pub distances: [f64; 2],
    pub degrees: Vec<f64>,
    /// The detector's height and width.
    pub size: [f64; 2],
    /// How far below the detector's middle the source lies.
    pub below: f64,
    /// For each view, how far right of its usual place the central ray lands, and how far below.
    pub strays: Vec<[f64; 2]>,
    /// The point of the axis that is level with the source, on average.
    pub origin: Vector<3>,
    /// The source's greatest distance from the circle.
    pub wobble: f64,
    /// The mean angle between the detector's normal and the central ray.
    pub slant: f64,
}

fn less(a: Vector<3>, b: Vector<3>) -> Vector<3> {
    [0, 1, 2].map(|axis| a[axis] - b[axis])
}

fn mean(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len() as f64;
    values.sum::<f64>() / count
}

impl Orbit {
    /// A view's twelve numbers, for a detector with these rows and bins. Its rows count from the top, and so z runs down.
    pub fn vectors(&self, &[source, middle, top, edge]: &View, [rows, bins]: [f64; 2]) -> [f64; 12] {
        let (across, down) =
            (less(edge, middle).map(|half| 2.0 * half / bins), less(middle, top).map(|half| 2.0 * half / rows));
        let lines = [less(source, self.origin), less(middle, self.origin), across, down].map(|[x, y, z]| [x, z, -y]);
        std::array::from_fn(|at| lines[at / 3][at % 3])
    }

    pub fn fit(views: &[View]) -> Option<Self> {
        let (mut matrix, mut right) = ([[0.0; 3]; 3], [0.0; 3]);
        for &[[x, _, z], ..] in Some(views).filter(|views| views.len() >= 3)? {
            for (row, term) in [x, z, 1.0].into_iter().enumerate() {
                matrix[row].iter_mut().zip([2.0 * x, 2.0 * z, 1.0]).for_each(|(entry, other)| *entry += term * other);
                right[row] += term * (x * x + z * z);
            }
        }
        let ([x, z, rest], level) = (solve(matrix, right), mean(views.iter().map(|view| view[0][1])));
        let (radius, mut turned) = ((rest + x * x + z * z).sqrt(), 0.0);
        let seen = |&[source, middle, top, edge]: &View| {
            let (inward, up, across) = ([x - source[0], 0.0, z - source[2]], less(top, middle), less(edge, middle));
            let [reach, height, width] = [inward, up, across].map(|line| inner(&line, &line).sqrt());
            let columns = [0, 1, 2].map(|axis| [inward[axis] / reach, -across[axis] / width, up[axis] / height]);
            let [distance, right, below] = solve(columns, less(middle, source));
            let slant = (inner(&inward, &up) / height).hypot(inner(&inward, &across) / width) / reach;
            let sense = (inward[0] * across[2] - inward[2] * across[0]).signum();
            let wobble = (reach - radius).hypot(source[1] - level);
            [distance, right, below, 2.0 * height, 2.0 * width, slant, wobble, -sense * inward[2].atan2(inward[0])]
        };
        let all: Vec<[f64; 8]> = views.iter().map(seen).collect();
        let [distance, right, below, height, width, slant, ..] =
            std::array::from_fn::<_, 8, _>(|k| mean(all.iter().map(|view| view[k])));
        let steps = all.windows(2).map(|pair| {
            turned += (pair[1][7] - pair[0][7] + PI).rem_euclid(TAU) - PI;
            f64::to_degrees(turned)
        });
        let most = |values: &mut dyn Iterator<Item = f64>| values.fold(f64::MIN, f64::max);
        all.as_flattened().iter().all(|value| value.is_finite()).then(|| Self {
            distances: [radius, distance],
            degrees: [0.0].into_iter().chain(steps).collect(),
            size: [height, width],
            below,
            strays: all.iter().map(|view| [view[1] - right, view[2] - below]).collect(),
            origin: [x, level, z],
            wobble: most(&mut all.iter().map(|view| view[6])),
            slant,
        })
    }
}
