//! The problem and the method of a job, with nothing left automatic.

use crate::backend::{Backend, UNBOUNDED};
use crate::base::array::Array;
use crate::base::choices::{BeamShape, Regularizer, Solver, Switch};
use crate::base::error::{Error, Result};
use crate::job::engine::Task;
use crate::model::geometry::{Geometry, count, middle};
use crate::model::penalty::Penalty;
use crate::model::problem::Problem;
use crate::prepare::{Correction, Padding, RawRow, Sinogram, suppress_rings};
use crate::settings::layout::Layout;
use crate::settings::options::Options;
use crate::solver::driver::{Limits, Watcher};
use crate::solver::multilevel::{Condition, automatic_levels};
use crate::solver::solve::{Method, Solution, solve};

/// The paper's κ, for two dimensions. There ‖R∇f‖ is at most half of ‖∇f‖.
const PAPER_KAPPA: f64 = 0.47;

pub(crate) struct Plan {
    pub options: Options,
    /// With any padding, of the detector and of the grid.
    pub layout: Layout,
    pub correction: Correction,
    /// The width of the result, which is the middle of the grid.
    pub size: usize,
    /// The slices that one solve gives.
    pub slices: usize,
    padding: Option<Padding>,
    rows_per_slice: usize,
}

/// How the object overhangs the detector or the grid.
pub(crate) struct Overhang {
    pub padding: Option<Padding>,
    /// The grid must hold the rays that lie this many bins from the axis.
    pub reach: Option<f64>,
    /// The grid must hold the highest and the lowest ray of a cone.
    pub tall: bool,
}

impl Plan {
    pub fn new(
        mut options: Options,
        mut layout: Layout,
        correction: Correction,
        rows_per_slice: usize,
        overhang: Overhang,
    ) -> Self {
        let geometry = &mut layout.geometry;
        let (Overhang { padding, reach, tall }, [slices, _, size]) = (overhang, geometry.grid);
        let margin = reach.map_or(0.0, |reach| geometry.distance_from_axis(reach) - size as f64 / 2.0).ceil() as usize;
        geometry.grid[1..].fill(size + 2 * margin);
        while geometry.beam.is_some_and(|beam| !beam.clears(geometry)) {
            geometry.grid = [slices, geometry.grid[1] - 2, geometry.grid[2] - 2];
        }
        if let Some(beam) = geometry.beam.filter(|_| tall) {
            let [low, high] = beam.heights(geometry).map(|height| (height - beam.lift).abs());
            geometry.grid[0] += 2 * (low.max(high) - middle(slices)).ceil() as usize;
        }
        if let Some(Padding { added: [before, after], .. }) = padding {
            (geometry.center, geometry.bins) = (geometry.center + before as f64, before + geometry.bins + after);
        }
        let possible = std::iter::successors(Some(geometry.clone()), |geometry| geometry.coarsen()).count();
        options.levels = Some(options.levels.unwrap_or_else(|| automatic_levels(geometry)).min(possible));
        // Restriction keeps at most 1/√2 of a gradient's norm per axis.
        options.kappa.get_or_insert(PAPER_KAPPA * 0.5f64.powf(geometry.dimensions() as f64 / 2.0 - 1.0));
        options.size = Some(size);
        options.slices = (options.geometry == BeamShape::Cone).then_some(slices);
        Self { options, layout, correction, size, slices, padding, rows_per_slice }
    }

    /// The line integrals of one or more slices' rows, one after the other.
    pub fn sinogram(&self, rows: &[RawRow]) -> Sinogram {
        let mut all = Sinogram::default();
        for row in rows.chunks(self.rows_per_slice).map(|rows| self.one_row(rows)) {
            (all.bins, all.masked) = (row.bins, all.masked + row.masked);
            let rest = rows.len() / self.rows_per_slice * row.values.len() - all.values.len();
            for (all, row) in [(&mut all.values, row.values), (&mut all.weights, row.weights)] {
                all.reserve_exact(rest);
                all.extend(row);
            }
        }
        all
    }

    /// The geometry of `count` binned rows of a cone, from row `first` of those in use on, and of the slab that they see.
    pub fn slab(&self, first: f64, count: usize) -> Geometry {
        let mut geometry = Geometry { detector_rows: count, ..self.layout.geometry.clone() };
        if let Some(mut beam) = geometry.beam {
            beam.center_row -= first;
            let [low, high] = beam.heights(&geometry);
            (beam.lift, geometry.grid[0]) = ((low + high) / 2.0, (high - low).ceil() as usize + 1);
            geometry.beam = Some(beam);
        }
        geometry
    }

    fn one_row(&self, rows: &[RawRow]) -> Sinogram {
        let mut sinogram = self.correction.apply(rows);
        if self.options.rings == Switch::Auto {
            let before = self.padding.map_or(0, |padding| padding.added[0]);
            suppress_rings(&mut sinogram, self.layout.geometry.center - before as f64);
        }
        match self.padding {
            Some(padding) => padding.apply(&sinogram),
            None => sinogram,
        }
    }

    pub fn problem(&self, sinogram: Sinogram) -> Problem {
        let (options, Layout { geometry, voxel_length, .. }) = (&self.options, &self.layout);
        let penalty = options
            .lambda
            .zip(options.rho)
            .filter(|&(lambda, _)| lambda > 0.0 && options.regularizer != Regularizer::None);
        let isotropic = options.regularizer == Regularizer::Isotropic;
        let limit = |bound: Option<f64>, none: f32| {
            bound.map_or(none, |bound| ((bound * voxel_length) as f32).clamp(-UNBOUNDED, UNBOUNDED))
        };
        Problem {
            geometry: geometry.clone(),
            data: sinogram.values,
            weights: sinogram.weights,
            term: options.data_term,
            penalty: penalty.map(|(lambda, rho)| Penalty { isotropic, lambda: lambda as f32, rho: rho as f32 }),
            bounds: options
                .min
                .or(options.max)
                .map(|_| [limit(options.min, -UNBOUNDED), limit(options.max, UNBOUNDED)]),
        }
    }

    pub fn method(&self) -> Method {
        let options = &self.options;
        Method {
            solver: options.solver,
            limits: Limits {
                iterations: options.iterations,
                tolerance: options.tolerance,
                seconds: options.time_limit,
            },
            levels: options.levels.unwrap_or(1),
            condition: Condition { kappa: options.kappa.unwrap_or(PAPER_KAPPA), epsilon: options.epsilon },
            coarse_model: options.coarse_model,
            norm_safety_factor: 1.0,
        }
    }

    /// Where each line of the result starts in a grid of `height` slices, of which `kept` are kept.
    fn kept_lines(&self, [height, kept]: [usize; 2]) -> impl Iterator<Item = usize> {
        let (width, size) = (self.layout.geometry.grid[2], self.size);
        let (margin, below) = ((width - size) / 2, (height - kept) / 2);
        (0..kept * size).map(move |line| ((below + line / size) * width + margin + line % size) * width + margin)
    }

    pub fn result(&self, image: Vec<f32>) -> Result<Array> {
        self.cut(image, [self.layout.geometry.grid[0], self.slices])
    }

    /// Cuts the result out of the grid, in the user's units. It keeps to the bounds despite the rounding.
    pub fn cut(&self, mut image: Vec<f32>, slices: [usize; 2]) -> Result<Array> {
        let mut length = 0;
        for start in self.kept_lines(slices) {
            image.copy_within(start..start + self.size, length);
            length += self.size;
        }
        image.truncate(length);
        image.shrink_to_fit();
        let (scale, bounded) = ((1.0 / self.layout.voxel_length) as f32, self.options.solver != Solver::Fbp);
        let [lower, upper] = [(self.options.min, f32::MIN), (self.options.max, f32::MAX)]
            .map(|(bound, none)| bound.filter(|_| bounded).map_or(none, |bound| bound as f32));
        image.iter_mut().for_each(|value| *value = (*value * scale).clamp(lower, upper));
        Array::new(&[slices[1], self.size, self.size][usize::from(slices[1] == 1)..], image)
    }

    /// The reverse of [`Plan::result`], with zeros around it.
    pub fn starting_image(&self, given: &[f32]) -> Result<Vec<f32>> {
        if given.iter().any(|value| !value.is_finite()) {
            return Err(Error::input("--init holds NaN or infinite values; replace them first"));
        }
        let mut image = vec![0.0; count(self.layout.geometry.grid)];
        for (start, line) in self.kept_lines([self.layout.geometry.grid[0], self.slices]).zip(given.chunks(self.size)) {
            image[start..].iter_mut().zip(line).for_each(|(out, value)| *out = value * self.layout.voxel_length as f32);
        }
        Ok(image)
    }
}

pub(crate) struct Solve<'a> {
    pub problem: &'a Problem,
    pub method: Method,
    pub init: Option<&'a [f32]>,
    pub watcher: &'a mut (dyn Watcher + Send),
}

impl Task for Solve<'_> {
    type Output = Solution;

    fn run<B: Backend>(&mut self, backend: &B) -> Result<Solution> {
        solve(backend, self.problem, self.method, self.init, self.watcher)
    }
}
