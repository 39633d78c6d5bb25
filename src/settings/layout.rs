//! Turns the scan's flags into a geometry on unit voxels.

use std::ops::Range;

use super::course::Course;
use crate::base::choices::{BeamShape, ProjectorModel};
use crate::base::error::Result;
use crate::base::messages::Fault;
use crate::geometry::{Beam, Geometry, Poses, SliceAxis, grid_radius, middle};
use crate::settings::options::{Center, Options};

const MOST_ACROSS: usize = 32_768;
/// In voxels: the distance of a source that stands in for parallel rays which cross slices.
const FAR: f64 = 1e7;
/// Vectors that are within this many voxels of an upright orbit get its faster kernels.
const SAME_RAYS: f64 = 2e-3;
/// Vectors climb if they travel by this share of what one view sees of the axis. Less is a wobble.
const CLIMBING: f64 = 0.25;

/// A detector before any binning.
pub(crate) struct Panel {
    pub bins: usize,
    pub height: usize,
    /// The rows and the columns in use, and the row that faces a cone's source unless it is the middle one.
    pub rows: Range<usize>,
    pub columns: Range<usize>,
    pub center_row: Option<f64>,
    /// The distance between pixels, if known.
    pub pitch: Option<f64>,
}

/// The grid that is asked for. What is `None` is the measured field's.
#[derive(Clone, Copy)]
pub(crate) struct Wanted {
    pub slices: Option<usize>,
    /// The rows and the columns of a slice.
    pub plane: Option<[usize; 2]>,
}

/// A geometry, and the lengths that were divided out of it. Unless the rays cross slices, it is that of one slice.
#[derive(Clone)]
pub(crate) struct Layout {
    pub geometry: Geometry,
    /// Values on unit voxels are the user's values times this.
    pub voxel_length: f64,
    binning: f64,
    first_column: f64,
}

/// The stored column and row at which vectors look at the axis, on average.
fn pivot_of(poses: &Poses, panel: &Panel) -> [f64; 2] {
    let falls =
        poses.views.iter().map(|pose| pose.locate(poses.is_parallel, [0.0, 0.0, pose.height(poses.is_parallel)]));
    let [bin, row] = [0, 1].map(|axis| falls.clone().map(|place| place[axis]).sum::<f64>() / poses.views.len() as f64);
    let [bin, row] = [bin, row].map(|place| if place.is_finite() { place } else { 0.0 });
    [
        (bin + middle(panel.bins)).clamp(panel.columns.start as f64, panel.columns.end as f64 - 1.0),
        row + middle(panel.height),
    ]
}

/// Gives a geometry the trajectory of some vectors, whose `pivot` lies so far from the detector's middle.
fn follow(geometry: &mut Geometry, given: &Poses, pivot: [f64; 2], [voxel, binning]: [f64; 2]) {
    let heights = Vec::from_iter(given.views.iter().map(|pose| pose.height(given.is_parallel)));
    let [low, high] = [f64::min, f64::max].map(|pick| heights.iter().copied().fold(heights[0], pick));
    let (level, travel) = ((low + high) / 2.0, (high - low) / voxel);
    let poses = given
        .with(given.views.iter().map(|pose| pose.anchored(pivot).rescaled(given.is_parallel, [voxel, level, binning])));
    let trajectory = &mut geometry.trajectory;
    trajectory.beam.iter_mut().for_each(|beam| beam.lift = -level / voxel);
    trajectory.heights = (travel > SAME_RAYS).then(|| heights.iter().map(|height| (height - level) / voxel).collect());
    let (upright, reach) =
        (geometry.poses_of_orbit(0.0, false), 0.5 * geometry.bins.max(geometry.detector_rows) as f64);
    if given.is_parallel
        || !poses.views.iter().zip(&*upright.views).all(|(own, other)| own.distance(other, reach) < SAME_RAYS)
    {
        let seen = geometry.detector_rows as f64 * geometry.ray_spacing();
        geometry.trajectory.heights.take_if(|_| travel < CLIMBING * seen || !poses.is_orbit);
        geometry.trajectory.poses = Some(poses);
    }
}

/// The slices of a volume that holds the heights which are seen from all directions.
fn slices_of_field(geometry: &Geometry) -> usize {
    let lift = geometry.trajectory.beam.map_or(0.0, |beam| beam.lift);
    let half = geometry.field().map(|height| (height - lift).abs()).into_iter().fold(0.5, f64::max);
    let [low, high] = geometry.trajectory.travel();
    // Steep rays see a long stretch of the axis, but next to nothing around it.
    let most =
        geometry.bins.max(geometry.detector_rows) as f64 * geometry.ray_spacing() + high - low + 2.0 * lift.abs();
    (2.0 * half).min(most).round().max(1.0) as usize
}

impl Layout {
    /// An automatic centre is left at the middle.
    pub fn new(
        options: &Options,
        center: Center,
        wanted: Wanted,
        mut panel: Panel,
        (angles, course): (Vec<f64>, &Course),
    ) -> Result<Self> {
        let (binning, bins) = (options.bin as f64, panel.columns.len() / options.bin);
        let distances = options.source_to_axis.zip(options.source_to_detector);
        let magnification = distances.map_or(1.0, |(axis, detector)| detector / axis);
        let pitch = binning * panel.pitch.or(options.voxel_size.map(|voxel| voxel * magnification)).unwrap_or(1.0);
        let voxel = options.voxel_size.unwrap_or(pitch / magnification);
        if !(1.0 / 16.0..=16.0).contains(&(voxel * magnification / pitch)) {
            return Fault::VoxelSizeOff { voxel, natural: pitch / magnification }.raise();
        }
        let first_column = panel.columns.start as f64;
        let pivot = course.vectors.as_ref().map(|poses| pivot_of(poses, &panel));
        panel.center_row = pivot.map(|pivot| pivot[1]).or(panel.center_row);
        let center = match center {
            _ if let Some([bin, _]) = pivot => bin,
            Center::Bin(bin) => bin,
            Center::Middle => middle(panel.bins),
            Center::Auto => first_column + middle(panel.columns.len()),
        };
        if !(first_column - 0.5..=panel.columns.end as f64 - 0.5).contains(&center) {
            return Fault::CenterOffDetector { bin: center, columns: panel.columns }.raise();
        }
        let binned = |place: f64| (place - middle(options.bin)) / binning;
        let [rows, columns] =
            wanted.plane.unwrap_or([(bins as f64 * pitch / magnification / voxel).round().max(1.0) as usize; 2]);
        let mut geometry = Geometry::parallel(rows, columns, bins, angles)
            .with_center(binned(center - first_column))
            .with_pitch(pitch / voxel)
            .with_fourier(options.projector == ProjectorModel::Fourier);
        let distances = distances.or(options.is_volume().then_some((FAR * voxel, FAR * voxel)));
        geometry.trajectory.beam = distances.map(|(axis, detector)| Beam {
            source_to_axis: axis / voxel,
            source_to_detector: detector / voxel,
            center_row: 0.0,
            lift: 0.0,
            thickness: 1.0,
        });
        if let Some(beam) = geometry.trajectory.beam.as_mut().filter(|_| options.is_volume()) {
            geometry.model.slice_axis = SliceAxis::Volume;
            geometry.detector_rows = (panel.rows.len() / options.bin).max(1);
            let on_rows_in_use = |row: f64| binned(row - panel.rows.start as f64);
            beam.center_row = on_rows_in_use(panel.center_row.unwrap_or(middle(panel.height)));
            // Some of the rows give the slices that lie across from them.
            beam.lift = (middle(geometry.detector_rows) - on_rows_in_use(middle(panel.height))) * (pitch / voxel)
                / magnification;
            if let Some((poses, [bin, row])) = course.vectors.as_ref().zip(pivot) {
                follow(&mut geometry, poses, [bin - middle(panel.bins), row - middle(panel.height)], [voxel, binning]);
            } else if !options.is_circle() {
                geometry.trajectory.heights =
                    course.heights.as_ref().map(|all| all.iter().map(|height| height / voxel).collect());
                let is_parallel = options.geometry == BeamShape::Parallel;
                geometry.trajectory.poses = (is_parallel || course.depression != 0.0)
                    .then(|| geometry.poses_of_orbit(course.depression, is_parallel));
            }
            geometry.grid[0] = wanted.slices.unwrap_or_else(|| slices_of_field(&geometry));
        }
        let [slices, ..] = geometry.grid;
        if [rows, columns, bins].iter().any(|&length| length > MOST_ACROSS) {
            return Fault::TooWide { most: MOST_ACROSS }.raise();
        }
        if slices > MOST_ACROSS * if geometry.trajectory.climbs() { 32 } else { 1 } {
            return Fault::TooTall { slices }.raise();
        }
        if geometry.trajectory.beam.is_some_and(|beam| !beam.clears(&geometry)) {
            let corner = grid_radius(&geometry) * voxel;
            return match options.source_to_axis.filter(|_| course.vectors.is_none()) {
                Some(axis) => Fault::SourceInside { axis, corner }.raise(),
                None => Fault::SourceInsideAt { view: geometry.view_from_inside().unwrap_or(0) }.raise(),
            };
        }
        // Without a unit of length, values are per unbinned voxel.
        let voxel_length = if panel.pitch.or(options.voxel_size).is_some() { voxel } else { binning };
        Ok(Self { geometry, voxel_length, binning, first_column })
    }

    pub fn binned(&self, bin: f64) -> f64 {
        (bin - self.first_column - (self.binning - 1.0) / 2.0) / self.binning
    }

    /// A place on the binned detector, as one of the stored columns.
    pub fn unbinned(&self, bin: f64) -> f64 {
        self.first_column + bin * self.binning + (self.binning - 1.0) / 2.0
    }
}
