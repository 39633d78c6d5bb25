//! A scan's corrected data with their projector, for those who solve it themselves.

use super::projection::Projector;
use super::{Job, whole_shape};
use crate::base::array::Array;
use crate::base::error::{Error, Result};
use crate::geometry::count;
use crate::plan::{Crop, Trim};
use crate::settings::report::Report;
use crate::solver::fbp::on_cpu;

/// All that a solver needs. The arrays include any padding, and the views in use lie in the order of their frames.
#[non_exhaustive]
pub struct Prepared {
    /// The line integrals, `[view, bin]` or `[view, detector row, bin]`.
    pub data: Array,
    /// The weight of each ray. Zero masks it.
    pub weights: Array,
    /// The standard deviation of a ray of weight 1, judged from neighbouring rays.
    pub noise: f64,
    /// A with the calibrated geometry, for images in the result's units.
    pub projector: Projector,
    /// FBP's image of the projector's shape, or zeros on a trajectory that has no FBP.
    pub start: Array,
    /// The least and the greatest value of a voxel.
    pub bounds: [Option<f64>; 2],
    /// What was found and chosen. It has no runs.
    pub report: Report,
    /// Takes the padding off an image.
    pub cutter: Cutter,
}

/// Makes a result of an image that has the shape of a [`Prepared`] scan's projector.
pub struct Cutter {
    crop: Crop,
    trim: Trim,
    shape: Vec<usize>,
}

impl Cutter {
    /// Without the padding, and with the job's mask and crop.
    pub fn apply(&self, image: Array) -> Result<Array> {
        if image.shape3() != self.crop.solved {
            return Err(Error::input(format!(
                "the image has shape {:?}; give one of the projector's shape",
                image.shape()
            )));
        }
        Array::new(&self.shape, self.trim.apply(self.crop.result(image.into_values())?.values()).into_owned())
    }
}

impl Job<'_> {
    /// Reads and corrects the job's rows. They must fit in memory, so give `rows` for a large scan. If metal is treated, the
    /// data are those of the body alone.
    pub fn prepare(mut self) -> Result<Prepared> {
        if self.series.len() > 1 {
            return Err(Error::input(
                "a time series is several problems; give the range of one volume's views instead",
            ));
        }
        let (plan, choices) = self.settle(self.resources.budget)?;
        let plan = plan.whole();
        let rows = plan.slices.first_row..plan.slices.rows_of(plan.slices.count - 1).end;
        let geometry = plan.geometry_of(rows.clone());
        plan.require_solve(&self.resources.budget, &geometry)?;
        let sinogram = self.resources.sinogram(&plan, rows)?;
        let fbp = || on_cpu(&geometry, sinogram.values.clone(), plan.settings.given.filter);
        let start = geometry.trajectory.is_orbit().then(|| self.resources.engine.pool.install(fbp)).transpose()?;
        let mut start = start.unwrap_or_else(|| vec![0.0; count(geometry.grid)]);
        start.iter_mut().for_each(|value| *value /= plan.crop.voxel_length as f32);

        let (recorded, [height, views, bins]) = (plan.selection.recorded(), geometry.data_shape());
        let is_stack = whole_shape(&self.scan, &plan).len() == 3;
        let data_shape = if is_stack { vec![views, height, bins] } else { vec![views, bins] };
        let by_view = |values: &[f32]| {
            let lines = recorded
                .iter()
                .flat_map(|view| (0..height).map(move |row| &values[(row * views + view) * bins..][..bins]));
            Array::new(&data_shape, Vec::from_iter(lines).concat())
        };
        let (data, weights) = (by_view(&sinogram.values)?, by_view(&sinogram.weights)?);
        let [slices, kept_rows, kept_columns] = plan.crop.kept;
        let kept = [plan.slices.count * slices, kept_rows, kept_columns];
        let crop = Crop { solved: geometry.grid, kept, voxel_length: 1.0, ..plan.crop.unbounded() };
        let cutter = Cutter { crop, trim: plan.trim.clone(), shape: plan.trim.shape(&whole_shape(&self.scan, &plan)) };
        let report = self.report(&plan, choices, Vec::new());
        let image_shape = geometry.grid[usize::from(!is_stack)..].to_vec();
        let start = Array::new(&image_shape, start)?;
        let one = if plan.is_cone() { &geometry } else { &plan.geometry }.with_views(recorded);
        let projector =
            Projector::of_job(one, plan.crop.voxel_length, [image_shape, data_shape], self.resources.engine);
        let (noise, bounds) = (sinogram.least_noise(views).into(), plan.settings.bounds(choices));
        Ok(Prepared { data, weights, noise, projector, start, bounds, report, cutter })
    }
}
