//! Projects an image frame by frame. A frame holds some of its rows, or some of its columns.

use super::Kind;
use crate::backend::gpu::lane::Gpu;
use crate::backend::gpu::passes::ELEMENT_WORK;
use crate::backend::gpu::pieces::{Buffer, Piece, Span};
use crate::backend::gpu::pool::Seat;
use crate::backend::gpu::shader::{GROUP, Header, Part, shaders};
use crate::base::error::Result;
use crate::geometry::{Geometry, middle};

/// The lines that a turn of the inner loop takes.
const UNROLLED: usize = 8;
/// The zeros around each line, and around a cone's slices: one before and two after.
const BORDER: usize = 3;
const MOST_LINES: usize = 1 << 14;

shaders! {
    Frame = "joseph/frame" { steep: u32, first_line: u32, margin: u32 }
    PlaneForward = "joseph/plane_forward" + "shared/each" + "joseph/shared/scan" + "joseph/shared/framed" {
        corner: [f32; 2], steep: u32, fan: u32,
    }
    ConeForward = "joseph/cone_forward" + "joseph/shared/scan" + "joseph/shared/framed" { corner: [f32; 2], steep: u32 }
}

pub(super) struct Framing {
    kind: Kind,
    /// In the largest frame.
    pub values: usize,
}

impl Framing {
    pub fn new(gpu: &Gpu, geometry: &Geometry) -> Result<Self> {
        let (mut this, piece) = (Self { kind: Kind::of(geometry), values: 0 }, gpu.largest_piece(geometry.grid)?);
        let size = |steep: bool| this.frame(gpu, Part::whole(piece, 0), steep).iter().product::<usize>();
        this.values = size(false).max(size(true));
        Ok(this)
    }

    /// The shape of a piece's first frame.
    fn frame(&self, gpu: &Gpu, piece: Part, steep: bool) -> [usize; 3] {
        let [columns, rows, slices] = piece.extent.map(|length| length as usize);
        let [lines, width] = if steep { [columns, rows] } else { [rows, columns] };
        let (slices, width) = (slices + if self.kind == Kind::Cone { BORDER } else { 0 }, width + BORDER);
        [slices, UNROLLED * gpu.fitting(slices * UNROLLED * width, lines.min(MOST_LINES).div_ceil(UNROLLED)), width]
    }

    pub fn run(&self, gpu: &Gpu, (scan, scratch): (&wgpu::Buffer, &Seat), image: &Buffer, data: &Buffer) {
        gpu.clear(data);
        for (piece, steep) in image.pieces.iter().flat_map(|piece| [(piece, false), (piece, true)]) {
            let ([slices, most, width], part) = (self.frame(gpu, piece.part, steep), piece.part);
            let most = most.min(self.values / (slices * width) / UNROLLED * UNROLLED);
            let [along, across] = if steep { [1, 0] } else { [0, 1] };
            for first in (0..part.extent[across] as usize).step_by(most) {
                let lines = most.min((part.extent[across] as usize - first).next_multiple_of(UNROLLED));
                let mut frame = Span::of(scratch, [slices, lines, width], 1);
                let shader =
                    Frame { steep: steep.into(), first_line: first as u32, margin: (self.kind == Kind::Cone).into() };
                let header = Header { out: frame.part, source: part, ..Header::default() };
                let (tiles, work) = (frame.part.tiles([16, 16, 1]), ELEMENT_WORK * frame.values());
                gpu.dispatch(shader, header, &[frame.buffer, &piece.buffer], tiles, work);
                gpu.cover(2 * frame.values());

                frame.part.origin[2] = part.origin[2];
                let from_middle = |axis: usize, at: f64| {
                    (f64::from(part.origin[axis]) + at - middle(part.shape[axis] as usize)) as f32
                };
                let corner = [from_middle(along, -1.0), from_middle(across, first as f64)];
                for out in data.pieces.iter().filter(|out| self.kind.meet(out.part, part)) {
                    self.add(gpu, (frame, corner, steep.into()), scan, out);
                }
            }
        }
    }

    /// Half of the rays are of the other steepness, and cost nothing. But they may all be in another dispatch.
    fn add(&self, gpu: &Gpu, (frame, corner, steep): (Span, [f32; 2], u32), scan: &wgpu::Buffer, out: &Piece) {
        let lines = frame.part.shape[1] as usize;
        if self.kind != Kind::Cone {
            let shader = PlaneForward { corner, steep, fan: (self.kind == Kind::Fan).into() };
            return gpu.map(shader, [out.span(), frame], &[scan], lines);
        }
        let header = Header { out: out.part, source: frame.part, ..Header::default() };
        let (groups, work) = (out.part.tiles([1, 1, 4]).div_ceil(GROUP), lines * out.part.count as usize);
        gpu.cover(out.span().values() + frame.values());
        gpu.dispatch(ConeForward { corner, steep }, header, &[&out.buffer, frame.buffer, scan], groups, work);
    }
}
