//! Projects a cone's volume by some slices and some views at a time.

use std::ops::Range;

use super::{Buffer, Paged};
use crate::backend::buffers::Buffers;
use crate::backend::cpu;
use crate::backend::projection::Projection;
use crate::backend::vectors::Vectors;
use crate::base::error::Result;
use crate::geometry::{Geometry, grid_radius};

/// About how many zeros the CPU's projectors put around each upright line.
const PADDING: usize = 64;
/// With fewer slices or views in a piece, copies take longer than projections.
const FEWEST: usize = 8;

/// Values for each slice of a piece, and for the piece: it is read, summed and stood up.
fn for_slices(geometry: &Geometry) -> [usize; 2] {
    [3, PADDING].map(|copies| copies * (geometry.grid[1] + 2) * (geometry.grid[2] + 2))
}

/// Values for a view of this many rows.
fn for_view(geometry: &Geometry, rows: usize) -> usize {
    (3 * rows + 2 * PADDING) * geometry.bins
}

/// The least room for pieces, in values.
pub(crate) fn least_to_project(geometry: &Geometry) -> usize {
    let [each, fixed] = for_slices(geometry);
    fixed + FEWEST * (each + for_view(geometry, geometry.detector_rows))
}

/// `length` in the fewest equal parts of at most `most`.
fn parts(length: usize, most: usize) -> impl Iterator<Item = Range<usize>> {
    let count = length.div_ceil(most.max(FEWEST));
    (0..count).map(move |part| part * length / count..(part + 1) * length / count)
}

/// Some views of the rows that cross some slices.
struct Piece {
    geometry: Geometry,
    rows: Range<usize>,
    views: Range<usize>,
}

impl Piece {
    /// Where each of its rows starts in the whole.
    fn starts(&self, whole: &Buffer) -> impl Iterator<Item = usize> + use<> {
        let (layer, first) = (whole.layer(), self.views.start * whole.shape[2]);
        self.rows.clone().map(move |row| row * layer + first)
    }

    fn read(&self, whole: &Buffer, out: &mut cpu::Buffer) {
        let rows = out.values.chunks_mut(self.views.len() * self.geometry.bins);
        self.starts(whole).zip(rows).for_each(|(start, row)| whole.read(start, row));
    }
}

impl Paged {
    fn slice_groups(&self, geometry: &Geometry) -> impl Iterator<Item = Range<usize>> + use<> {
        let [each, fixed] = for_slices(geometry);
        parts(geometry.grid[0], self.room.pieces.saturating_sub(fixed) * 2 / 3 / each)
    }

    fn pieces(&self, whole: &Geometry, slices: Range<usize>) -> impl Iterator<Item = Piece> + use<> {
        let ([each, fixed], some) = (for_slices(whole), whole.with_slices(slices));
        let rows = some.rows_crossing(grid_radius(&some));
        let most = self.room.pieces.saturating_sub(fixed + each * some.grid[0]) / for_view(whole, rows.len());
        let crossing = some.views_crossing();
        parts(crossing.len(), most).map(move |views| {
            let views = crossing.start + views.start..crossing.start + views.end;
            let geometry = some.with_views(views.clone());
            let rows = geometry.rows_crossing(grid_radius(&some));
            Piece { geometry: geometry.with_rows(rows.clone()), rows, views }
        })
    }

    fn forward_pieces(&self, geometry: &Geometry, image: &Buffer, data: &mut Buffer) -> Result<()> {
        self.combine(data, 0.0, &[]);
        for slices in self.slice_groups(geometry) {
            let whole = image.in_memory().filter(|whole| whole.shape[0] == slices.len());
            let voxels = if let Some(whole) = whole { whole } else { &image.layers(slices.clone()) };
            for piece in self.pieces(geometry, slices.clone()) {
                let mut rays = self.cpu.zeros(piece.geometry.data_shape())?;
                self.cpu.forward(&mut self.cpu.projector(&piece.geometry)?, voxels, &mut rays);
                if slices.start > 0 {
                    let mut earlier = self.cpu.zeros(rays.shape)?;
                    piece.read(data, &mut earlier);
                    self.cpu.combine(&mut rays, 1.0, &[(1.0, &earlier)]);
                }
                let rows = rays.values.chunks(piece.views.len() * geometry.bins);
                piece.starts(data).zip(rows).for_each(|(start, row)| data.write(start, row));
            }
        }
        Ok(())
    }

    /// image = the sum of what `back` makes of each piece of the data.
    pub fn back_pieces(
        &self,
        geometry: &Geometry,
        (data, image): (&Buffer, &mut Buffer),
        back: impl Fn(&Geometry, Vec<f32>) -> Result<Vec<f32>>,
    ) -> Result<()> {
        for slices in self.slice_groups(geometry) {
            let mut sum: Option<Vec<f32>> = None;
            for piece in self.pieces(geometry, slices.clone()) {
                let mut rays = self.cpu.zeros(piece.geometry.data_shape())?;
                piece.read(data, &mut rays);
                let voxels = back(&piece.geometry, rays.values)?;
                match &mut sum {
                    Some(sum) => sum.iter_mut().zip(voxels).for_each(|(sum, value)| *sum += value),
                    None => sum = Some(voxels),
                }
            }
            sum.iter().for_each(|sum| image.write(slices.start * image.layer(), sum));
        }
        Ok(())
    }

    /// The same with one of the CPU's kernels.
    fn back_by(
        &self,
        geometry: &Geometry,
        arrays: (&Buffer, &mut Buffer),
        kernel: impl Fn(&Geometry, &cpu::Buffer, &mut cpu::Buffer) -> Result<()>,
    ) -> Result<()> {
        self.back_pieces(geometry, arrays, |piece, rays| {
            let mut voxels = self.cpu.zeros(piece.grid)?;
            kernel(piece, &self.cpu.adopt(piece.data_shape(), rays)?, &mut voxels).map(|()| voxels.values)
        })
    }
}

impl Projection for Paged {
    type Projector = Geometry;

    fn projector(&self, geometry: &Geometry) -> Result<Geometry> {
        Ok(geometry.clone())
    }

    fn forward(&self, geometry: &mut Geometry, image: &Buffer, data: &mut Buffer) {
        self.ledger.note(self.forward_pieces(geometry, image, data));
    }

    fn back(&self, geometry: &mut Geometry, data: &Buffer, image: &mut Buffer) {
        self.ledger.note(self.back_by(geometry, (data, image), |piece, rays, voxels| {
            self.cpu.projector(piece).map(|mut projector| self.cpu.back(&mut projector, rays, voxels))
        }));
    }

    fn back_filtered(&self, geometry: &Geometry, data: &Buffer, image: &mut Buffer) -> Result<()> {
        self.back_by(geometry, (data, image), |piece, rays, voxels| self.cpu.back_filtered(piece, rays, voxels))?;
        self.check()
    }
}
