//! An array on the device, split into pieces if it is larger than one binding.

use bytemuck::Pod;

use super::commands::{Command, Place};
use super::lane::Gpu;
use super::pool::Seat;
use super::queue::TRANSFER;
use super::shader::Part;
use crate::base::error::{Error, Result};
use crate::base::messages::GpuTrouble;
use crate::geometry::{Shape, count};

/// Keeps the slots of pending reductions, which take one per piece, from running out.
const MOST_PIECES: usize = 256;
/// The values in a kernel's working array. More would gain nothing, since this many keep any device busy.
const MOST_SCRATCH: usize = 1 << 26;

pub(super) struct Piece {
    pub buffer: wgpu::Buffer,
    pub part: Part,
    /// The values in a ghost layer.
    ghosts: usize,
    /// A table has none.
    _seat: Option<Seat>,
}

/// Pieces hold whole layers: slices of a volume, or rows of a slice. If there are several, each also has room for one
/// ghost layer on either side, so that stencils need not know about the split.
pub(crate) struct Buffer {
    pub(super) pieces: Vec<Piece>,
}

/// Some of a buffer, seen as an array whose elements have `width` values.
#[derive(Clone, Copy)]
pub(super) struct Span<'a> {
    pub buffer: &'a wgpu::Buffer,
    pub part: Part,
    width: usize,
}

impl<'a> Span<'a> {
    pub fn of(seat: &'a Seat, shape: Shape, width: usize) -> Self {
        Self { buffer: seat.buffer(), part: Part::whole(shape, seat.start() / width), width }
    }

    pub fn values(self) -> usize {
        self.part.count as usize * self.width
    }
}

impl Piece {
    pub fn span(&self) -> Span<'_> {
        Span { buffer: &self.buffer, part: self.part, width: 1 }
    }

    /// Counted from its first own value.
    fn place(&self, value: isize) -> Place {
        (self.buffer.clone(), (self.part.skip as usize).wrapping_add_signed(value))
    }
}

impl Buffer {
    /// Where the values of an [unsplit](Gpu::unsplit) array start in its binding.
    pub fn start(&self) -> u32 {
        self.pieces[0].part.skip
    }

    /// The slices from `first` on, as far as one piece holds them. The pieces must not split a slice.
    pub(super) fn slices_from(&self, first: usize, most: usize) -> Span<'_> {
        let piece = &self.pieces[first / self.pieces[0].part.extent[2] as usize];
        let ([columns, rows, slices], before) =
            (piece.part.extent.map(|n| n as usize), first - piece.part.origin[2] as usize);
        let part =
            Part::whole([most.min(slices - before), rows, columns], piece.part.skip as usize + before * rows * columns);
        Span { part, ..piece.span() }
    }
}

impl Gpu {
    /// The shape of every piece of an array but the last.
    pub(super) fn largest_piece(&self, shape: Shape) -> Result<Shape> {
        let (axis, binding_bytes, mut piece) = (usize::from(shape[0] == 1), self.limits().binding_bytes, shape);
        let room = (binding_bytes / 16 * 4) as usize / (count(shape) / shape[axis]);
        if shape[axis] > room {
            piece[axis] = room.saturating_sub(2);
        }
        if piece[axis] == 0 || shape[axis].div_ceil(piece[axis]) > MOST_PIECES {
            return Err(Error::gpu(GpuTrouble::TooSmall { shape, binding_bytes }));
        }
        Ok(piece)
    }

    /// Its values may be anything.
    pub(super) fn array(&self, shape: Shape) -> Result<Buffer> {
        let axis = usize::from(shape[0] == 1);
        let (layers, per_piece) = (shape[axis], self.largest_piece(shape)?[axis]);
        let ghosts = if per_piece < layers { count(shape) / layers } else { 0 };
        let pieces = (0..layers).step_by(per_piece).map(|first| {
            let (mut origin, mut extent) = ([0; 3], shape);
            (origin[axis], extent[axis]) = (first, per_piece.min(layers - first));
            let seat = self.seat(count(extent) + 2 * ghosts)?;
            let part = Part::new(shape, origin, extent, seat.start() + ghosts);
            Ok(Piece { buffer: seat.buffer().clone(), part, ghosts, _seat: Some(seat) })
        });
        Ok(Buffer { pieces: pieces.collect::<Result<_>>()? })
    }

    /// An array that each piece of another sees whole. Its values may be anything.
    pub fn unsplit(&self, length: usize) -> Result<Buffer> {
        let seat = self.seat(length)?;
        let (buffer, part) = (seat.buffer().clone(), Part::whole([1, 1, length], seat.start()));
        Ok(Buffer { pieces: vec![Piece { buffer, part, ghosts: 0, _seat: Some(seat) }] })
    }

    /// A constant array for kernels that index it from 0.
    pub fn table(&self, values: &[impl Pod]) -> Result<Buffer> {
        let part = Part::whole([1, 1, values.len()], 0);
        Ok(Buffer { pieces: vec![Piece { buffer: self.constants(values)?, part, ghosts: 0, _seat: None }] })
    }

    /// How many parts of `each` values go into a working array, of the `wanted` ones. It is at least 1.
    pub(super) fn fitting(&self, each: usize, wanted: usize) -> usize {
        let room = MOST_SCRATCH.min((self.limits().binding_bytes / 4) as usize);
        (room / each).min(wanted).max(1)
    }

    pub(super) fn clear(&self, buffer: &Buffer) {
        for piece in &buffer.pieces {
            self.cover(piece.part.count as usize);
            self.record(Command::Clear { to: piece.place(0), length: piece.part.count as usize });
        }
    }

    pub(super) fn write_pieces(&self, buffer: &Buffer, mut values: &[f32]) {
        for piece in &buffer.pieces {
            let own = values.split_off(..piece.part.count as usize).unwrap_or_default();
            for (first, values) in (0..).step_by(TRANSFER).zip(own.chunks(TRANSFER)) {
                self.record(Command::Write { to: piece.place(first), values: values.to_vec() });
            }
        }
    }

    /// `fill` gets each line, zeroed, with its number.
    pub(super) fn write_lines(&self, buffer: &Buffer, fill: impl Fn(usize, &mut [f32])) {
        let mut numbers = 0..;
        for piece in &buffer.pieces {
            let (width, count) = (piece.part.shape[0] as usize, piece.part.count as usize);
            let most = (TRANSFER / width).max(1) * width;
            for first in (0..count).step_by(most) {
                let mut values = vec![0.0; most.min(count - first)];
                values.chunks_mut(width).zip(numbers.by_ref()).for_each(|(line, number)| fill(number, line));
                self.record(Command::Write { to: piece.place(first as isize), values });
            }
        }
    }

    pub(super) fn read_pieces(&self, buffer: &Buffer) -> Result<Vec<f32>> {
        self.fetch(buffer.pieces.iter().map(|piece| (piece.place(0), piece.part.count as usize)))
    }

    /// Comes before every kernel that reads a buffer one slice away, or one row away if it has one slice.
    pub fn refresh_ghosts(&self, buffer: &Buffer) {
        for [before, after] in buffer.pieces.array_windows() {
            let (length, layer, own) = (before.ghosts, before.ghosts as isize, before.part.count as isize);
            self.record(Command::Copy { from: before.place(own - layer), to: after.place(-layer), length });
            self.record(Command::Copy { from: after.place(0), to: before.place(own), length });
        }
    }
}
