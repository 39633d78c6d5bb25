//! Runs each group of kernels on seeded arrays, so that two backends can be compared.

use std::f64::consts::TAU;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use crate::backend::cpu::{self, Cpu};
use crate::backend::{ArcPoint, Bounds, Derivative, Misfit, Outstanding, RayStep, Rays, Resident, Totals, cells_of};
use crate::base::choices::{DataTerm, Filter, Regularizer};
use crate::base::error::Result;
use crate::engine::Task;
use crate::geometry::{Beam, Geometry, Shape, SliceAxis, count, middle};
use crate::model::penalty::Penalty;
use crate::model::problem::Problem;
use crate::objective::priors::{self, Purpose};
use crate::solver::default::{Noisy, Treatment};
use crate::solver::fbp::taps;

#[derive(Clone, Copy)]
pub(super) enum Course {
    Parallel,
    Fan,
    Cone,
    Helix,
    Laminography,
}

#[derive(Clone, Copy)]
pub(super) enum Group {
    Vectors,
    Transfers,
    DataTerms,
    RampFilter,
    Joseph(Course),
    Fourier(Course),
    Prior(Regularizer),
    Steps,
}

pub(super) const GROUPS: [(&str, Group); 15] = [
    ("vectors and bounds", Group::Vectors),
    ("grid transfers", Group::Transfers),
    ("data terms", Group::DataTerms),
    ("ramp filter", Group::RampFilter),
    ("parallel projector", Group::Joseph(Course::Parallel)),
    ("fan projector", Group::Joseph(Course::Fan)),
    ("cone projector and FDK", Group::Joseph(Course::Cone)),
    ("helix projector", Group::Joseph(Course::Helix)),
    ("general projector", Group::Joseph(Course::Laminography)),
    ("parallel Fourier projector", Group::Fourier(Course::Parallel)),
    ("fan Fourier projector", Group::Fourier(Course::Fan)),
    ("isotropic penalty", Group::Prior(Regularizer::Isotropic)),
    ("anisotropic penalty", Group::Prior(Regularizer::Anisotropic)),
    ("learned penalty", Group::Prior(Regularizer::Learned)),
    ("steps from FBP and guard", Group::Steps),
];

/// A scan of a `grid` along a course. Nothing in it is centred or a round number.
pub(super) fn scan_of(course: Course, grid: Shape, views: usize) -> Geometry {
    let (bins, width) = (grid[2] + 3, grid[1].max(grid[2]) as f64);
    let angles = Vec::from_iter((0..views).map(|view| 0.1 + TAU * view as f64 / views as f64));
    let stack = Geometry::parallel(grid[1], grid[2], bins, angles)
        .with_center(middle(bins) + 0.7)
        .stacked(grid[0], SliceAxis::Coupled);
    let beam = Beam {
        source_to_axis: 2.1 * width,
        source_to_detector: 4.2 * width,
        center_row: middle(grid[0]),
        lift: 0.0,
        thickness: 1.0,
    };
    let fans = stack.clone().with_beam(Some(beam)).with_pitch(2.0);
    let mut cone = fans.clone().with_slice_axis(SliceAxis::Volume);
    match course {
        Course::Parallel => return stack,
        Course::Fan => return fans,
        Course::Cone => {}
        Course::Helix => {
            let height = |view: usize| 0.4 * grid[0] as f64 * (view as f64 / views as f64 - 0.5);
            cone.trajectory.heights = Some((0..views).map(height).collect());
        }
        Course::Laminography => cone.trajectory.poses = Some(cone.poses_of_orbit(0.5, false)),
    }
    cone
}

/// One group of kernels at one size. It yields every array and every sum that they make.
#[derive(Clone, Copy)]
pub(super) struct Exercise {
    pub group: Group,
    pub grid: Shape,
    pub views: usize,
}

impl Task for Exercise {
    type Output = Vec<Vec<f32>>;

    fn run<B: Resident>(&mut self, backend: &B) -> Result<Self::Output> {
        let Self { group, grid, views } = *self;
        let mut bench = Bench { backend, grid, random: Pcg64::seed_from_u64(0), made: Vec::new() };
        match group {
            Group::Vectors => bench.vectors(),
            Group::Transfers => bench.transfers(),
            Group::DataTerms => DATA_TERMS.into_iter().try_for_each(|term| bench.data_term(term)),
            Group::RampFilter => bench.ramp_filter(),
            Group::Joseph(course) => bench.projector(&scan_of(course, grid, views)),
            Group::Fourier(course) => bench.projector(&scan_of(course, grid, views).with_fourier(true)),
            Group::Prior(kind) => bench.prior(kind),
            Group::Steps => bench.steps(),
        }?;
        Ok(bench.made)
    }
}

const DATA_TERMS: [DataTerm; 3] = [DataTerm::L2, DataTerm::Kl, DataTerm::Poisson];

struct Bench<'a, B> {
    backend: &'a B,
    grid: Shape,
    random: Pcg64,
    made: Vec<Vec<f32>>,
}

impl<B: Resident> Bench<'_, B> {
    fn values(&mut self, shape: Shape, least: f32) -> Vec<f32> {
        (0..count(shape)).map(|_| least + self.random.random::<f32>()).collect()
    }

    /// Positive, so that sums do not cancel.
    fn array(&mut self, shape: Shape) -> Result<B::Buffer> {
        let values = self.values(shape, 0.1);
        self.backend.adopt(shape, values)
    }

    fn image(&mut self) -> Result<B::Buffer> {
        self.array(self.grid)
    }

    fn keep(&mut self, arrays: &[&B::Buffer]) -> Result<()> {
        arrays.iter().try_for_each(|array| self.backend.download(array).map(|values| self.made.push(values)))
    }

    fn keep_sums(&mut self, sums: &[B::Sum]) -> Result<()> {
        let mut totals = vec![Totals::default(); sums.len()];
        self.backend.read(sums, &mut totals)?;
        self.made.extend(totals.iter().map(|totals| totals.map(|total| total as f32).into()));
        Ok(())
    }

    fn vectors(&mut self) -> Result<()> {
        let (backend, [mut a, b, c]) = (self.backend, [self.image()?, self.image()?, self.image()?]);
        backend.combine(&mut a, 0.5, &[(2.0, &b), (-0.3, &c)]);
        backend.multiply(&mut a, &c);
        let mut sums = [B::Sum::default(); 2];
        backend.dots(&[[&a, &b], [&b, &c]], Some(&c), &mut sums);
        self.keep_sums(&sums)?;
        let mut arc = ArcPoint::new(backend, self.grid)?;
        // With a length of 1 every backend rounds alike, and so agrees on which voxels are free.
        backend.arc(&b, 1.0, &c, &Bounds::Uniform([0.7, 1.6]), &mut arc);
        backend.clip(&mut a, &Bounds::Uniform([0.2, 1.5]));
        self.keep(&[&a, &arc.point, &arc.step, &arc.free])
    }

    fn transfers(&mut self) -> Result<()> {
        let (backend, halved) = (self.backend, self.grid.map(|length| length.div_ceil(2)));
        let (mut fine, mut coarse) = (self.image()?, self.array(halved)?);
        let mut room = [self.array(halved)?, self.array(halved)?];
        backend.coarse_step_bounds(&fine, &Bounds::Uniform([0.0, 1.5]), &mut room);
        backend.restrict(&fine, &mut coarse);
        backend.prolong(&coarse, &mut fine);
        self.keep(&[&coarse, &fine, &room[0], &room[1]])
    }

    fn data_term(&mut self, term: DataTerm) -> Result<()> {
        let (backend, [z, way, mut out]) = (self.backend, [self.image()?, self.image()?, self.image()?]);
        let misfit = Misfit { term, floor: 0.01, data: self.image()?, weights: self.image()? };
        self.keep_sums(&[backend.misfit_value(&misfit, &z), backend.misfit_line(&misfit, &z, 0.7, &way)])?;
        for order in [Derivative::First, Derivative::Second] {
            backend.misfit_derivative(&misfit, order, &z, &mut out);
            self.keep(&[&out])?;
        }
        let mut rays =
            Rays { projected: z, relaxed: way, split: self.image()?, multiplier: self.image()?, residual: out };
        backend.misfit_reflect(&misfit, RayStep { per_weight: 0.3, most: 2.0 }, 1.5, &mut rays);
        self.keep(&[&rays.residual, &rays.split, &rays.relaxed])
    }

    fn ramp_filter(&mut self) -> Result<()> {
        let (backend, bins, [data, mut out]) = (self.backend, self.grid[2], [self.image()?, self.image()?]);
        let mut filter = backend.filter(bins)?;
        backend.set_taps(&mut filter, &taps(Filter::Ramp, bins));
        backend.convolve(&filter, &data, &mut out);
        self.keep(&[&out])
    }

    fn projector(&mut self, geometry: &Geometry) -> Result<()> {
        let (backend, mut projector) = (self.backend, self.backend.projector(geometry)?);
        let [mut image, mut filtered] = [self.image()?, self.image()?];
        let [data, mut projected] = [self.array(geometry.data_shape())?, self.array(geometry.data_shape())?];
        backend.forward(&mut projector, &image, &mut projected);
        backend.back(&mut projector, &data, &mut image);
        if !geometry.model.fourier {
            backend.back_filtered(geometry, &data, &mut filtered)?;
        }
        self.keep(&[&projected, &image, &filtered])
    }

    fn prior(&mut self, kind: Regularizer) -> Result<()> {
        let penalty = Some(Penalty { kind, lambda: 0.2, rho: 0.1 });
        let problem = Problem { penalty, ..Problem::new(scan_of(Course::Parallel, self.grid, 1), Vec::new()) };
        let [y, way] = [self.image()?, self.image()?];
        for purpose in [Purpose::Gradient, Purpose::HessianProduct, Purpose::Prox] {
            let mut prior = priors::build(self.backend, &problem, purpose)?.expect("the problem has a penalty");
            let mut out = self.backend.zeros(self.grid)?;
            match purpose {
                Purpose::Gradient => {
                    self.keep_sums(&[prior.value(&y), prior.line(&y, 0.7, &way)])?;
                    prior.add_gradient(&y, &mut out);
                }
                Purpose::HessianProduct => prior.add_hessian_product(&y, &way, &mut out),
                Purpose::Prox => prior.prox(0.5, [0.2, 1.0], &y, &mut out),
            }
            self.keep(&[&out])?;
        }
        Ok(())
    }

    /// On random arrays the guard would put nothing back, so its last kernel runs alone too.
    fn steps(&mut self) -> Result<()> {
        let (backend, grid, [mut image, mut difference]) = (self.backend, self.grid, [self.image()?, self.image()?]);
        let noise = &cpu::Buffer { shape: cells_of(grid), values: self.values(cells_of(grid), 0.1) };
        let rule = Outstanding { noise, thresholds: [0.5, 1.5], border: (2, 1.6), bounds: [0.2, 1.5] };
        backend.move_outstanding(&mut difference, rule, &mut image)?;
        self.keep(&[&image, &difference])?;
        let noise = backend.adopt(grid, self.values(grid, -0.5))?;
        let noisy = Noisy { backend, image, noise, grid, axes: if grid[0] > 1 { 3 } else { 2 } };
        let (clean, figures) =
            noisy.clean(&Treatment { is_guarded: true, ..Treatment::default() }, None, |_, _| Ok(true))?;
        self.made.push(
            figures.iter().map(|noise| (noise.after.unwrap_or_default() + noise.faintest_pores[1]) as f32).collect(),
        );
        self.made.push(clean);
        Ok(())
    }
}

impl Exercise {
    /// The largest relative distance between what a backend has `made` and what the `reference` makes. NaN counts as the worst.
    pub fn error(mut self, made: &[Vec<f32>], reference: Cpu) -> Result<f64> {
        let distance = |(found, expected): (&Vec<f32>, Vec<f32>)| {
            let apart: f64 = found.iter().zip(&expected).map(|(a, b)| f64::from(a - b).powi(2)).sum();
            let size: f64 = expected.iter().map(|&value| f64::from(value).powi(2)).sum();
            (apart / size.max(f64::MIN_POSITIVE)).sqrt().min(f64::MAX)
        };
        Ok(made.iter().zip(self.run(&reference)?).map(distance).fold(0.0, f64::max))
    }
}
