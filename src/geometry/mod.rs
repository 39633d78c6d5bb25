//! Grids and scans as plain values that can coarsen themselves. Lengths are in voxels.

mod angles;
mod beam;
mod coverage;
mod overlap;
mod parts;
mod pose;
mod trajectory;
mod turn;

use std::f64::consts::PI;
use std::ops::Range;
use std::sync::Arc;

pub(crate) use angles::{Circle, goes_round, unwrapped};
pub(crate) use beam::{Beam, Path, grid_radius};
pub(crate) use overlap::Overlap;
pub(crate) use pose::{Bundle, Pose, Poses};
pub(crate) use trajectory::Trajectory;
pub(crate) use turn::Turn;

/// `[slice, row, column]` for an image and `[detector row, view, bin]` for data.
pub(crate) type Shape = [usize; 3];

pub(crate) fn count(shape: Shape) -> usize {
    shape.iter().product()
}

/// The middle of an axis with `length` samples.
pub(crate) fn middle(length: usize) -> f64 {
    (length as f64 - 1.0) / 2.0
}

/// How the slices of a grid belong together.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum SliceAxis {
    /// A stack: detector row k sees slice k alone. The penalty stays within each slice, and coarse grids keep them all.
    Separate,
    /// The same, but the penalty reaches across slices.
    Coupled,
    /// A cone's volume: rays and the penalty cross slices, and coarse grids have half as many.
    Volume,
}

/// How a solver chooses to treat a grid. None of it is a fact of the scan.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Model {
    pub slice_axis: SliceAxis,
    /// Whether a stack is projected through its spectrum. That is Joseph's model without its aliasing.
    pub fourier: bool,
}

/// Everything that defines the operator A.
#[derive(Clone, Debug)]
pub(crate) struct Geometry {
    pub grid: Shape,
    /// The size of the detector.
    pub bins: usize,
    pub detector_rows: usize,
    pub trajectory: Trajectory,
    pub model: Model,
}

/// How the rays of one parallel view cross the grid. They step from line to line, where a line is a row, or a column
/// if the view is `steep`, and meet line `l` at `origin + bin·per_bin + l·per_line`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Walk {
    pub steep: bool,
    pub origin: f64,
    pub per_bin: f64,
    pub per_line: f64,
    /// The length of a ray between two lines.
    pub length: f64,
}

impl Geometry {
    /// A centred parallel-beam scan of one slice, with bins as wide as its pixels.
    pub fn parallel(rows: usize, columns: usize, bins: usize, angles: impl Into<Arc<[f64]>>) -> Self {
        let trajectory = Trajectory {
            angles: angles.into(),
            center: middle(bins),
            pitch: 1.0,
            beam: None,
            heights: None,
            poses: None,
        };
        let model = Model { slice_axis: SliceAxis::Separate, fourier: false };
        Self { grid: [1, rows, columns], bins, detector_rows: 1, trajectory, model }
    }

    pub fn with_center(mut self, center: f64) -> Self {
        self.trajectory.center = center;
        self
    }

    pub fn with_pitch(mut self, pitch: f64) -> Self {
        self.trajectory.pitch = pitch;
        self
    }

    pub fn with_beam(mut self, beam: Option<Beam>) -> Self {
        self.trajectory.beam = beam;
        self
    }

    pub fn with_fourier(mut self, fourier: bool) -> Self {
        self.model.fourier = fourier;
        self
    }

    pub fn with_slice_axis(mut self, slice_axis: SliceAxis) -> Self {
        self.model.slice_axis = slice_axis;
        self
    }

    /// The same scan with only these views, in this order.
    pub fn with_views(&self, views: impl IntoIterator<Item = usize>) -> Self {
        Self { trajectory: self.trajectory.select(views), ..self.clone() }
    }

    /// A stack of this many slices, each scanned alike.
    pub fn stacked(&self, slices: usize, slice_axis: SliceAxis) -> Self {
        Self {
            grid: [slices, self.grid[1], self.grid[2]],
            detector_rows: slices,
            ..self.clone().with_slice_axis(slice_axis)
        }
    }

    /// How many parts share no ray: the slices of a stack, or a cone's one volume.
    pub fn parts(&self) -> usize {
        if self.model.slice_axis == SliceAxis::Volume { 1 } else { self.grid[0] }
    }

    pub fn views(&self) -> usize {
        self.trajectory.views()
    }

    pub fn data_shape(&self) -> Shape {
        [self.detector_rows, self.views(), self.bins]
    }

    /// How many axes coarsening halves, which are also those that rays spread over: 3 in a volume, else 2.
    pub fn halved_axes(&self) -> usize {
        if self.model.slice_axis == SliceAxis::Volume && self.grid[0] > 1 { 3 } else { 2 }
    }

    /// How many axes the penalty reaches along: 3 if it couples slices, else 2.
    pub fn penalty_axes(&self) -> usize {
        if self.model.slice_axis != SliceAxis::Separate && self.grid[0] > 1 { 3 } else { 2 }
    }

    /// Whether each slice has a point source in its own plane. A cone of one row that is level with its source does.
    pub fn is_fan(&self) -> bool {
        let flat = self.grid[0] == 1 && self.detector_rows == 1 && self.trajectory.is_circle();
        self.trajectory.beam.is_some_and(|beam| {
            self.model.slice_axis != SliceAxis::Volume || (flat && beam.center_row == 0.0 && beam.lift == 0.0)
        })
    }

    /// The distance between neighbouring rays at the axis.
    pub fn ray_spacing(&self) -> f64 {
        self.trajectory.pitch * self.trajectory.beam.map_or(1.0, |beam| beam.source_to_axis / beam.source_to_detector)
    }

    /// How near the axis the ray passes that lies this many bins from the central one.
    pub fn distance_from_axis(&self, bins: f64) -> f64 {
        let offset = bins.abs() * self.trajectory.pitch;
        self.trajectory.beam.map_or(offset, |beam| beam.source_to_axis * offset / offset.hypot(beam.source_to_detector))
    }

    /// The parallel rays that a fan's are interpolated from. They sample the grid's detail twice along the detector, and
    /// one and a half times in angle at its edge. There is one view before the half turn, and two after it.
    pub fn rebinned(&self, beam: Beam) -> Self {
        let views = (0.75 * PI * self.grid[1].max(self.grid[2]).max(8) as f64).ceil() as i32;
        let widest = beam.tangent(self, 0.0).abs().max(beam.tangent(self, self.bins as f64 - 1.0).abs());
        let bins = 2 * (2.0 * beam.source_to_axis * widest.atan().sin()) as usize + 7;
        let angles: Vec<f64> = (-1..views + 2).map(|view| PI * f64::from(view) / f64::from(views)).collect();
        Self::parallel(self.grid[1], self.grid[2], bins, angles).with_pitch(0.5).with_fourier(true)
    }

    pub fn walk(&self, view: usize) -> Walk {
        let (sin, cos) = self.trajectory.angles[view].sin_cos();
        let (row, column) = (middle(self.grid[1]), middle(self.grid[2]));
        let axis = self.trajectory.center * self.trajectory.pitch;
        let steep = sin.abs() > cos.abs();
        let (origin, per_bin, per_line) = if steep {
            (row + (axis - column * cos) / sin, -self.trajectory.pitch / sin, cos / sin)
        } else {
            (column - (axis + row * sin) / cos, self.trajectory.pitch / cos, sin / cos)
        };
        Walk { steep, origin, per_bin, per_line, length: per_line.hypot(1.0) }
    }

    /// The same scan with voxels and bins twice as large, or `None` if the grid is too small to halve.
    pub fn coarsen(&self) -> Option<Self> {
        let mut coarse = self.coarsen_across()?;
        if self.trajectory.beam.is_some() && self.model.slice_axis == SliceAxis::Volume {
            let (slices, rows) = (self.grid[0], self.detector_rows);
            if slices.min(rows) < 4 && ([slices, rows] != [1, 1] || !self.trajectory.is_circle()) {
                return None;
            }
            (coarse.grid[0], coarse.detector_rows) = (slices.div_ceil(2), rows.div_ceil(2));
            coarse.trajectory = coarse.trajectory.enlarged([1.0, 2.0]);
            let halving = Halving::new(rows, coarse.detector_rows);
            coarse.trajectory.beam.iter_mut().for_each(|beam| beam.center_row = halving.to_coarse(beam.center_row));
        }
        Some(coarse)
    }

    /// The same, but with every slice and every detector row kept.
    pub fn coarsen_across(&self) -> Option<Self> {
        let [slices, rows, columns] = self.grid;
        let coarse = Self {
            grid: [slices, rows.div_ceil(2), columns.div_ceil(2)],
            bins: self.bins.div_ceil(2),
            trajectory: self.trajectory.enlarged([2.0, 1.0]),
            ..*self
        };
        let coarse =
            coarse.with_center(Halving::new(self.bins, self.bins.div_ceil(2)).to_coarse(self.trajectory.center));
        (self.bins.min(rows).min(columns) >= 4 && coarse.trajectory.beam.is_none_or(|beam| beam.clears(&coarse)))
            .then_some(coarse)
    }
}

/// One axis of the transfer between two levels. Both grids share their middle, so full weighting is [1 2 1]/4 on an
/// odd axis and the cell-centred [1 3 3 1]/8 on an even one. An axis of equal lengths is left alone.
#[derive(Clone, Copy)]
pub(crate) struct Halving {
    fine: usize,
    coarse: usize,
}

impl Halving {
    pub fn new(fine: usize, coarse: usize) -> Self {
        Self { fine, coarse }
    }

    /// R = `scale`·Pᵀ along this axis.
    pub fn scale(self) -> f32 {
        if self.fine == self.coarse { 1.0 } else { 0.5 }
    }

    pub fn to_coarse(self, position: f64) -> f64 {
        (position - middle(self.fine)) * f64::from(self.scale()) + middle(self.coarse)
    }

    /// The two coarse samples that P blends into a fine one, with their weights.
    pub fn parents(self, fine: usize) -> [(usize, f32); 2] {
        let position = self.to_coarse(fine as f64).clamp(0.0, (self.coarse - 1) as f64);
        let below = position as usize;
        let fraction = (position - below as f64) as f32;
        [(below, 1.0 - fraction), ((below + 1).min(self.coarse - 1), fraction)]
    }

    /// The fine samples to which P spreads a coarse one.
    pub fn children(self, coarse: usize) -> Range<usize> {
        if self.fine == self.coarse {
            return coarse..coarse + 1;
        }
        (2 * coarse).saturating_sub(1)..(2 * coarse + 3 - self.fine % 2).min(self.fine)
    }

    /// The fine samples that go with some coarse ones.
    pub fn fine_part(self, coarse: &Range<usize>) -> Range<usize> {
        if self.fine == self.coarse { coarse.clone() } else { 2 * coarse.start..self.fine.min(2 * coarse.end) }
    }

    /// A fine and a coarse range around some coarse samples, between which a transfer gives what that of the whole does there.
    pub fn around(self, coarse: &Range<usize>) -> [Range<usize>; 2] {
        if self.fine == self.coarse {
            return [coarse.clone(), coarse.clone()];
        }
        let wider = coarse.start.saturating_sub(2)..self.coarse.min(coarse.end + 2);
        [2 * wider.start..2 * wider.end - self.fine % 2, wider]
    }

    /// The entry of P.
    pub fn weight(self, fine: usize, coarse: usize) -> f32 {
        self.parents(fine).iter().filter(|parent| parent.0 == coarse).map(|parent| parent.1).sum()
    }
}
