//! A small reconstruction that judges data by what no image explains of them. By conjugate gradients it lowers
//!
//! ```text
//! ‖W(b + Jθ − Ay)‖²_F
//! ```
//!
//! over the image y and the amounts θ of some patterns J in the data. The filter F stands in for (AAᵀ)⁻¹. θ is eliminated
//! exactly in every iteration, so it converges as fast as the image does.

use super::auto::preconditioner::Response;
use crate::backend::cpu::{Buffer, Cpu};
use crate::backend::{Buffers, Filters, Projection, Vectors};
use crate::base::error::Result;
use crate::base::small_matrix::{Matrix, inner, solve};
use crate::base::statistics::mean;
use crate::geometry::{Beam, Geometry, count, middle};

/// The most patterns of which each view has an amount of its own, and the most of which all views share one.
pub(crate) const OWN: usize = 3;
pub(crate) const SHARED: usize = 6;
/// Every step in θ is held back by this share of its curvature, which keeps the equations regular.
const DAMPING: f64 = 1e-6;
/// The grid's width over the detector's, if the object is wider than that.
const WIDER: f64 = 1.6;
/// Enough for a spot to stand out of the residual.
const ROUGH: Patience = Patience(8, 0.01);

/// All are `[row, view, bin]`. An empty one is absent.
#[derive(Default)]
pub(crate) struct Patterns {
    pub own: [Vec<f32>; OWN],
    pub shared: [Vec<f32>; SHARED],
    /// The own amounts are pulled towards these, one for each view, by these shares of their mean curvature. So what the
    /// image or a shared pattern explains almost as well is left to that.
    pub anchors: Vec<[f64; OWN]>,
    pub pulls: [f64; OWN],
}

/// The most iterations. They end sooner once two in a row gain less than this share of what is left.
#[derive(Clone, Copy)]
pub(crate) struct Patience(pub usize, pub f64);

/// What is left unexplained, as mean squares. What all views share is not counted, since stripes put it there.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Misfit {
    /// The part that goes on from one view to the next, which is an error of the model, and the rest, such as noise.
    pub lasting: f64,
    pub passing: f64,
    /// The same measure of the data themselves.
    pub signal: f64,
}

impl Misfit {
    pub fn total(self) -> f64 {
        self.lasting + self.passing
    }
}

pub(crate) struct Outcome {
    /// θ: for each view, and for all.
    pub own: Vec<[f64; OWN]>,
    pub shared: [f64; SHARED],
    pub misfit: Misfit,
    /// The residual with its weights, as it is and filtered.
    pub rest: Vec<f32>,
    pub residual: Vec<f32>,
}

pub(crate) struct Trial {
    cpu: Cpu,
    geometry: Geometry,
    projector: <Cpu as Projection>::Projector,
    filter: <Cpu as Filters>::Filter,
    /// The next solve starts from it.
    image: Buffer,
    /// Whether the data were blurred down and across. A blur on the detector is not one of the object if the source is a point,
    /// so the model is then blurred too.
    pub is_blurred: [bool; 2],
    /// 1 within the circle that fits a slice, else 0.
    support: Vec<f32>,
}

fn dot(a: &[f32], b: &[f32]) -> f64 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<8>(), b.as_chunks::<8>());
    let lanes = a.iter().zip(b).fold([0.0; 8], |sums, (a, b)| std::array::from_fn(|k| sums[k] + a[k] * b[k]));
    f64::from(lanes.iter().sum::<f32>() + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f32>())
}

/// The patterns with their weights, and their normal equations.
struct Elimination {
    views: usize,
    bins: usize,
    /// The own ones and then the shared ones, as they are and filtered.
    plain: Vec<Vec<f32>>,
    filtered: Vec<Vec<f32>>,
    /// For each view: the inverse of its own patterns' block, and their products with the shared ones.
    inverses: Vec<Matrix<OWN>>,
    couplings: Vec<[[f64; OWN]; SHARED]>,
    complement: Matrix<SHARED>,
    /// What pulls on each own amount.
    forces: Vec<[f64; OWN]>,
}

impl Elimination {
    fn new(trial: &Trial, Patterns { own, shared, anchors, pulls }: Patterns, weights: &[f32]) -> Self {
        let mut plain = Vec::from_iter(own.into_iter().chain(shared));
        plain.iter_mut().for_each(|pattern| weigh(pattern, weights));
        let filtered = plain.iter().map(|pattern| trial.filtered(pattern)).collect();
        let [_, views, bins] = trial.geometry.data_shape();
        let (inverses, couplings, complement, forces) = Default::default();
        let mut this = Self { views, bins, plain, filtered, inverses, couplings, complement, forces };
        let products: Vec<Vec<[f64; OWN + SHARED]>> = this.plain.iter().map(|pattern| this.products(pattern)).collect();
        let sum = |i: usize, j: usize| products[i].iter().map(|view| view[j]).sum::<f64>();
        // An absent pattern gets any curvature, and so the amount 0.
        let held = |share: f64, sum: f64| if sum > 0.0 { share * sum } else { 1.0 };
        let damping: [f64; OWN] = std::array::from_fn(|i| held(DAMPING + pulls[i], sum(i, i) / views as f64));
        let force = |anchor: [f64; OWN]| std::array::from_fn(|i| pulls[i] * sum(i, i) / views as f64 * anchor[i]);
        this.forces = anchors.into_iter().map(force).collect();
        this.complement = std::array::from_fn(|i| std::array::from_fn(|j| sum(OWN + i, OWN + j)));
        (0..SHARED).for_each(|i| this.complement[i][i] += held(DAMPING, sum(OWN + i, OWN + i)));
        let of_view = |view: usize, i: usize| -> [f64; OWN] { std::array::from_fn(|j| products[i][view][j]) };
        for view in 0..views {
            let of = |i: usize| of_view(view, i);
            let mut block: Matrix<OWN> = std::array::from_fn(of);
            (0..OWN).for_each(|i| block[i][i] += damping[i]);
            let inverse: Matrix<OWN> =
                std::array::from_fn(|i| solve(block, std::array::from_fn(|j| f64::from(i == j))));
            let coupling: [[f64; OWN]; SHARED] = std::array::from_fn(|i| of(OWN + i));
            for (line, left) in this.complement.iter_mut().zip(&coupling) {
                let through = inverse.map(|line| inner(&line, left));
                line.iter_mut().zip(&coupling).for_each(|(entry, right)| *entry -= inner(&through, right));
            }
            this.inverses.push(inverse);
            this.couplings.push(coupling);
        }
        this
    }

    /// For each view, the product of `values` with each filtered pattern.
    fn products(&self, values: &[f32]) -> Vec<[f64; OWN + SHARED]> {
        let mut sums = vec![[0.0; OWN + SHARED]; self.views];
        for (index, pattern) in self.filtered.iter().enumerate() {
            let lines = pattern.chunks(self.bins).zip(values.chunks(self.bins)).zip((0..self.views).cycle());
            lines.for_each(|((pattern, values), view)| sums[view][index] += dot(pattern, values));
        }
        sums
    }

    /// The θ that cancels most of `values`. The anchors count for a residual, and not for a change in it.
    fn amounts(&self, values: &[f32], is_residual: bool) -> (Vec<[f64; OWN]>, [f64; SHARED]) {
        let mut products = self.products(values);
        for (products, forces) in products.iter_mut().zip(&self.forces).filter(|_| is_residual) {
            products.iter_mut().zip(forces).for_each(|(product, force)| *product -= force);
        }
        let own_of = |view: usize, shared: &[f64; SHARED]| {
            let coupled = |j: usize| self.couplings[view].iter().zip(shared).map(|(c, s)| c[j] * s).sum::<f64>();
            let right = std::array::from_fn(|j| -products[view][j] - coupled(j));
            self.inverses[view].map(|line| inner(&line, &right))
        };
        let mut right = [0.0; SHARED];
        for (view, (products, couplings)) in products.iter().zip(&self.couplings).enumerate() {
            let own = own_of(view, &[0.0; SHARED]);
            (0..SHARED).for_each(|i| right[i] -= products[OWN + i] + inner(&couplings[i], &own));
        }
        let shared = solve(self.complement, right);
        ((0..self.views).map(|view| own_of(view, &shared)).collect(), shared)
    }

    fn add(&self, patterns: &[Vec<f32>], (own, shared): &(Vec<[f64; OWN]>, [f64; SHARED]), out: &mut [f32]) {
        for (index, pattern) in patterns.iter().enumerate() {
            for ((pattern, out), own) in
                pattern.chunks(self.bins).zip(out.chunks_mut(self.bins)).zip(own.iter().cycle())
            {
                let amount = if index < OWN { own[index] } else { shared[index - OWN] } as f32;
                out.iter_mut().zip(pattern).for_each(|(out, value)| *out += amount * value);
            }
        }
    }
}

/// By [1 2 1]/4 between values that are `step` apart, within each `length` of them. Their ends go on.
pub(crate) fn blurred(values: &[f32], step: usize, length: usize) -> Vec<f32> {
    let mut out = values.to_vec();
    for (out, line) in out.chunks_mut(length).zip(values.chunks(length)) {
        let flows = || line.iter().zip(&line[step..]).map(|(a, b)| 0.25 * (b - a));
        out.iter_mut().zip(flows()).for_each(|(out, flow)| *out += flow);
        out[step..].iter_mut().zip(flows()).for_each(|(out, flow)| *out -= flow);
    }
    out
}

/// Takes the mean view off `[view, bin]` values.
pub(crate) fn without_stripes(values: &mut [f32], bins: usize) {
    let (share, mut usual) = (bins as f32 / values.len() as f32, vec![0.0; bins]);
    values.chunks(bins).for_each(|view| usual.iter_mut().zip(view).for_each(|(sum, value)| *sum += share * value));
    values.chunks_mut(bins).for_each(|view| view.iter_mut().zip(&usual).for_each(|(value, usual)| *value -= usual));
}

fn weigh(values: &mut [f32], weights: &[f32]) {
    values.iter_mut().zip(weights).for_each(|(value, weight)| *value *= weight);
}

impl Trial {
    /// It runs on the current thread pool, and its results do not depend on that. The views must be in the order of their angles.
    pub fn new(geometry: Geometry) -> Result<Self> {
        let (cpu, fourier) = (Cpu::threaded(), geometry.is_quicker_by_fourier());
        let geometry = geometry.with_fourier(fourier);
        let mut filter = cpu.filter(geometry.bins)?;
        cpu.set_taps(&mut filter, &Response::new(&geometry).inverse_taps(1.0, 0.0, geometry.bins));
        let size = geometry.grid[2];
        let radius = |at: usize| ((at / size) as f64 - middle(size)).hypot((at % size) as f64 - middle(size));
        let support = (0..size * size).map(|at| f32::from(radius(at) < 0.5 * size as f64 + 1.0)).collect();
        Ok(Self {
            cpu,
            projector: cpu.projector(&geometry)?,
            filter,
            image: cpu.zeros(geometry.grid)?,
            support,
            is_blurred: [false; 2],
            geometry,
        })
    }

    pub fn geometry(&self) -> &Geometry {
        &self.geometry
    }

    /// Keeps its image for another geometry with the same grid and detector.
    pub fn follow(&mut self, geometry: Geometry) -> Result<()> {
        (self.projector, self.geometry) = (self.cpu.projector(&geometry)?, geometry);
        Ok(())
    }

    /// The image's projections in such a geometry.
    pub fn projected(&self, geometry: &Geometry) -> Result<Vec<f32>> {
        let mut rays = self.cpu.zeros(geometry.data_shape())?;
        self.cpu.forward(&mut self.cpu.projector(geometry)?, &self.image, &mut rays);
        self.soften(&mut rays);
        Ok(rays.values)
    }

    /// The image after it has moved down by so many slices.
    fn lowered(&self, slices: f64) -> Buffer {
        let (layer, last) = (self.support.len(), self.geometry.grid[0] - 1);
        let slice = |index: usize| {
            let place = (index as f64 + slices).clamp(0.0, last as f64);
            let [below, above] =
                [place.floor(), place.ceil()].map(|at| &self.image.values[at as usize * layer..][..layer]);
            below.iter().zip(above).map(move |(a, b)| a + place.fract() as f32 * (b - a))
        };
        Buffer { shape: self.geometry.grid, values: (0..=last).flat_map(slice).collect() }
    }

    pub fn lower(&mut self, slices: f64) {
        self.image = self.lowered(slices);
    }

    /// How the image's projections change as it moves down.
    pub fn rising_slopes(&mut self) -> Vec<f32> {
        let (mut change, mut rays) = (self.lowered(1.0), self.as_data(vec![0.0; count(self.geometry.data_shape())]));
        self.cpu.combine(&mut change, 0.5, &[(-0.5, &self.lowered(-1.0))]);
        self.cpu.forward(&mut self.projector, &change, &mut rays);
        self.soften(&mut rays);
        rays.values
    }

    /// It is its own transpose.
    fn soften(&self, rays: &mut Buffer) {
        let [_, views, bins] = self.geometry.data_shape();
        let axes = [(views * bins, rays.values.len()), (1, bins)].into_iter().zip(self.is_blurred);
        for ((step, length), _) in axes.filter(|axis| axis.1 && self.geometry.trajectory.beam.is_some()) {
            rays.values = blurred(&rays.values, step, length);
        }
    }

    fn as_data(&self, values: Vec<f32>) -> Buffer {
        Buffer { shape: self.geometry.data_shape(), values }
    }

    fn filtered(&self, values: &[f32]) -> Vec<f32> {
        let mut out = self.as_data(vec![0.0; values.len()]);
        if !values.is_empty() {
            self.cpu.convolve(&self.filter, &self.as_data(values.into()), &mut out);
        }
        out.values
    }

    /// The mean products of each view of `a` with the same view of `b` and with the next, without their mean views.
    fn products(&self, a: &[f32], b: &[f32]) -> [f64; 2] {
        let ([_, views, bins], mut sums) = (self.geometry.data_shape(), [0.0; 2]);
        for (a, b) in a.chunks(views * bins).zip(b.chunks(views * bins)) {
            let mut varying = a.to_vec();
            without_stripes(&mut varying, bins);
            for (view, line) in varying.chunks(bins).enumerate() {
                (0..2).for_each(|lag| sums[lag] += dot(line, &b[(view + lag) % views * bins..][..bins]));
            }
        }
        sums
    }

    pub fn solve(&mut self, data: &[f32], weights: &[f32], patterns: Patterns, patience: Patience) -> Result<Outcome> {
        let (cpu, elimination) = (self.cpu, Elimination::new(self, patterns, weights));
        let unexplained = |trial: &Self, values: &[f32], is_residual: bool| {
            let mut filtered = trial.filtered(values);
            elimination.add(&elimination.filtered, &elimination.amounts(values, is_residual), &mut filtered);
            filtered
        };
        let mut rays = cpu.zeros(self.geometry.data_shape())?;
        cpu.forward(&mut self.projector, &self.image, &mut rays);
        self.soften(&mut rays);
        let mut rest: Vec<f32> = data.iter().zip(&rays.values).map(|(datum, model)| datum - model).collect();
        weigh(&mut rest, weights);
        let mut residual = unexplained(self, &rest, true);
        let mut slow = 0;
        let [mut gradient, mut direction] = [cpu.zeros(self.geometry.grid)?, cpu.zeros(self.geometry.grid)?];
        let mut before = f64::INFINITY;
        for _ in 0..patience.0 {
            rays.values.copy_from_slice(&residual);
            weigh(&mut rays.values, weights);
            self.soften(&mut rays);
            cpu.back(&mut self.projector, &rays, &mut gradient);
            gradient.values.chunks_mut(self.support.len()).for_each(|slice| weigh(slice, &self.support));
            let [slope] = cpu.scalars([cpu.dot(&gradient, &gradient)])?;
            cpu.combine(&mut direction, (slope / before) as f32, &[(1.0, &gradient)]);
            cpu.forward(&mut self.projector, &direction, &mut rays);
            self.soften(&mut rays);
            weigh(&mut rays.values, weights);
            let change = self.as_data(unexplained(self, &rays.values, false));
            let [curvature] = cpu.scalars([cpu.dot(&rays, &change)])?;
            if !(slope.is_normal() && curvature.is_normal() && curvature > 0.0) {
                break;
            }
            let step = (slope / curvature) as f32;
            cpu.combine(&mut self.image, 1.0, &[(step, &direction)]);
            for (all, part) in [(&mut rest, &rays), (&mut residual, &change)] {
                all.iter_mut().zip(&part.values).for_each(|(value, part)| *value -= step * part);
            }
            before = slope;
            let left = dot(&rest, &residual);
            slow = if slope * slope / curvature < patience.1 * left { slow + 1 } else { 0 };
            if slow == 2 {
                break;
            }
        }
        let amounts = elimination.amounts(&rest, true);
        elimination.add(&elimination.plain, &amounts, &mut rest);
        let rays = weights.iter().map(|&weight| f64::from(weight * weight)).sum::<f64>().max(1.0);
        let [total, lasting] = self.products(&rest, &residual).map(|sum| sum.max(0.0) / rays);
        let mut varying = data.to_vec();
        for view in varying.chunks_mut(self.geometry.bins) {
            let level = mean(view.iter().copied()) as f32;
            view.iter_mut().for_each(|value| *value -= level);
        }
        weigh(&mut varying, weights);
        let signal = self.products(&varying, &self.filtered(&varying))[0] / rays;
        let misfit = Misfit { lasting: lasting.min(total), passing: (total - lasting).max(0.0), signal };
        Ok(Outcome { own: amounts.0, shared: amounts.1, misfit, rest, residual })
    }
}

/// One slice that holds every ray, with voxels as wide as the bins are at the axis. `distance` is a point source's, in bins.
pub(crate) fn around_detector(
    bins: usize,
    center: f64,
    angles: &[f64],
    distance: Option<f64>,
    is_contained: bool,
) -> Geometry {
    let radius = (center + 0.5).max(bins as f64 - 0.5 - center) * if is_contained { 1.0 } else { WIDER };
    let distance = distance.map(|distance| distance.max(4.0));
    // The source must clear the grid's corners.
    let size = (2.0 * radius + 2.0).min(distance.map_or(f64::MAX, |distance| 1.35 * distance - 2.0)) as usize;
    let beam =
        |far: f64| Beam { source_to_axis: far, source_to_detector: far, center_row: 0.0, lift: 0.0, thickness: 1.0 };
    Geometry::parallel(size, size, bins, angles).with_center(center).with_beam(distance.map(beam))
}

/// The part of one slice's data that no image explains, filtered.
pub(crate) fn unexplained(geometry: &Geometry, data: &[f32]) -> Result<Vec<f32>> {
    // The voxels cannot model the finest detail, so it is blurred away before and after.
    let blurred = |values: &[f32]| blurred(values, 1, geometry.bins);
    let (data, weights) = (blurred(data), vec![1.0; data.len()]);
    Ok(blurred(&Trial::new(geometry.clone())?.solve(&data, &weights, Patterns::default(), ROUGH)?.residual))
}
