//! Turns the scan's flags into a geometry on unit voxels.

use std::ops::Range;

use crate::base::choices::{BeamShape, ProjectorModel};
use crate::base::error::Result;
use crate::base::messages::Fault;
use crate::geometry::{Beam, Geometry, Shape, SliceAxis, grid_radius, middle};
use crate::settings::options::{Center, Options};

const MOST_ACROSS: usize = 32_768;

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

/// A geometry, and the lengths that were divided out of it. Unless the beam is a cone, it is that of one slice.
#[derive(Clone)]
pub(crate) struct Layout {
    pub geometry: Geometry,
    /// Values on unit voxels are the user's values times this.
    pub voxel_length: f64,
    binning: f64,
    first_column: f64,
}

impl Layout {
    /// An automatic centre is left at the middle.
    pub fn new(options: &Options, center: Center, grid: Shape, panel: Panel, angles: Vec<f64>) -> Result<Self> {
        let (binning, bins) = (options.bin as f64, panel.columns.len() / options.bin);
        let distances = options.source_to_axis.zip(options.source_to_detector);
        let magnification = distances.map_or(1.0, |(axis, detector)| detector / axis);
        let pitch = binning * panel.pitch.or(options.voxel_size.map(|voxel| voxel * magnification)).unwrap_or(1.0);
        let voxel = options.voxel_size.unwrap_or(pitch / magnification);
        if !(1.0 / 16.0..=16.0).contains(&(voxel * magnification / pitch)) {
            return Fault::VoxelSizeOff { voxel, natural: pitch / magnification }.raise();
        }
        if grid.iter().chain([&bins]).any(|&length| length > MOST_ACROSS) {
            return Fault::TooWide { most: MOST_ACROSS }.raise();
        }
        let first_column = panel.columns.start as f64;
        let center = match center {
            Center::Bin(bin) => bin,
            Center::Middle => middle(panel.bins),
            Center::Auto => first_column + middle(panel.columns.len()),
        };
        if !(first_column - 0.5..=panel.columns.end as f64 - 0.5).contains(&center) {
            return Fault::CenterOffDetector { bin: center, columns: panel.columns }.raise();
        }
        let binned = |place: f64| (place - middle(options.bin)) / binning;
        let mut geometry = Geometry::parallel(grid[1], grid[2], bins, angles)
            .with_center(binned(center - first_column))
            .with_pitch(pitch / voxel)
            .with_fourier(options.projector == ProjectorModel::Fourier);
        if let Some((axis, detector)) = distances {
            let mut beam = Beam {
                source_to_axis: axis / voxel,
                source_to_detector: detector / voxel,
                center_row: 0.0,
                lift: 0.0,
                thickness: 1.0,
            };
            if options.geometry == BeamShape::Cone {
                geometry.model.slice_axis = SliceAxis::Volume;
                (geometry.grid, geometry.detector_rows) = (grid, (panel.rows.len() / options.bin).max(1));
                let on_rows_in_use = |row: f64| binned(row - panel.rows.start as f64);
                beam.center_row = on_rows_in_use(panel.center_row.unwrap_or(middle(panel.height)));
                // Some of the rows give the slices that lie across from them.
                beam.lift = (middle(geometry.detector_rows) - on_rows_in_use(middle(panel.height)))
                    * geometry.trajectory.pitch
                    / magnification;
            }
            if !beam.clears(&geometry) {
                return Fault::SourceInside { axis, corner: grid_radius(&geometry) * voxel }.raise();
            }
            geometry.trajectory.beam = Some(beam);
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
