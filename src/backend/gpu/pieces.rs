//! An array on the device, split into pieces if it is larger than one binding.

use super::queue::{Queue, STAGING_BYTES};
use super::shader::Part;
use crate::base::error::{Error, Result};
use crate::base::messages::GpuTrouble;
use crate::model::geometry::{Shape, count};

/// Keeps the slots of pending reductions, which take one per piece, from running out.
const MOST_PIECES: usize = 256;

pub(super) struct Piece {
    pub buffer: wgpu::Buffer,
    pub part: Part,
}

/// Pieces hold whole layers: slices of a volume, or rows of a slice. If there are several, each also has room for one
/// ghost layer on either side, so that stencils need not know about the split.
pub(crate) struct Buffer {
    pub(super) pieces: Vec<Piece>,
}

impl Buffer {
    pub(super) fn zeros(queue: &Queue, shape: Shape) -> Result<Self> {
        let axis = usize::from(shape[0] == 1);
        let (layers, layer) = (shape[axis], count(shape) / shape[axis]);
        let room = (queue.limits.binding_bytes / 4) as usize / layer;
        let (per_piece, ghosts) = if layers <= room { (layers, 0) } else { (room.saturating_sub(2), layer) };
        if per_piece == 0 || layers.div_ceil(per_piece) > MOST_PIECES {
            return Err(Error::gpu(GpuTrouble::TooSmall { shape, binding_bytes: queue.limits.binding_bytes }));
        }
        let reversed = |[z, y, x]: Shape| [x as u32, y as u32, z as u32];
        let pieces = (0..layers).step_by(per_piece).map(|first| {
            let (mut origin, mut extent) = ([0; 3], shape);
            (origin[axis], extent[axis]) = (first, per_piece.min(layers - first));
            let part = Part {
                shape: reversed(shape),
                skip: ghosts as u32,
                origin: reversed(origin),
                count: count(extent) as u32,
                extent: reversed(extent),
                first: 0,
            };
            Ok(Piece { buffer: queue.storage(count(extent) + 2 * ghosts)?, part })
        });
        Ok(Self { pieces: pieces.collect::<Result<_>>()? })
    }

    pub(super) fn write(&self, queue: &Queue, mut values: &[f32]) {
        for Piece { buffer, part } in &self.pieces {
            let (own, rest) = values.split_at(part.count as usize);
            queue.write(buffer, part.skip as usize, own);
            values = rest;
        }
    }

    pub(super) fn download(&self, queue: &Queue) -> Result<Vec<f32>> {
        let at_once = (STAGING_BYTES / 4) as usize;
        let mut values = Vec::with_capacity(self.pieces.iter().map(|piece| piece.part.count as usize).sum());
        for Piece { buffer, part } in &self.pieces {
            for first in (0..part.count as usize).step_by(at_once) {
                let range = (buffer, part.skip as usize + first, at_once.min(part.count as usize - first));
                queue.fetch(std::iter::once(range), &mut values)?;
            }
        }
        Ok(values)
    }

    /// Copies each piece's outer layers to its neighbours.
    pub(super) fn refresh_ghosts(&self, queue: &Queue) {
        for pair in self.pieces.windows(2) {
            let (before, after) = (&pair[0].buffer, &pair[1].buffer);
            let (layer, own) = (pair[0].part.skip as usize, pair[0].part.count as usize);
            queue.copy((before, own), (after, 0), layer);
            queue.copy((after, layer), (before, layer + own), layer);
        }
    }
}
