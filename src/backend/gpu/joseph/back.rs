//! Projects data back, some views at a time. They are first put into a table, where one load fetches all that a voxel
//! needs of a bin.

use super::{Kind, scan};
use crate::backend::gpu::MOST_LOOP_TURNS;
use crate::backend::gpu::lane::Gpu;
use crate::backend::gpu::passes::ELEMENT_WORK;
use crate::backend::gpu::pieces::{Buffer, Piece, Span};
use crate::backend::gpu::pool::Seat;
use crate::backend::gpu::shader::{Header, Part, Shader, shaders};
use crate::base::error::Result;
use crate::geometry::Geometry;

/// With this many views in a dispatch, reading and writing the image costs next to nothing.
const MOST_VIEWS: usize = 256;

shaders! {
    PairRays = "joseph/pair_rays" + "shared/each" + "joseph/shared/scan" + "joseph/shared/rays" { teeth: u32 }
    GroupRays = "joseph/group_rays" + "shared/each" + "joseph/shared/scan" + "joseph/shared/rays" {
        bins: [i32; 4], rows: [i32; 4], row_step: u32, lengthen: u32,
    }
    ParallelBack = "joseph/parallel_back" {}
    FanBack = "joseph/fan_back" + "joseph/shared/scan" + "joseph/shared/gathering" { first_row: u32, interpolate: u32 }
    ConeBack = "joseph/cone_back" + "joseph/shared/scan" + "joseph/shared/gathering" { first_row: u32 }
    Feldkamp = "joseph/feldkamp" + "joseph/shared/scan" + "joseph/shared/gathering" { ends: [f32; 2], first_row: u32 }
}

pub(super) struct Gathering {
    kind: Kind,
    /// For filtered back projection.
    interpolate: bool,
    /// The combs into which a parallel view is split, and their table.
    teeth: usize,
    combs: Option<wgpu::Buffer>,
    /// In the largest table.
    views: usize,
    pub values: usize,
}

impl Gathering {
    pub fn new(gpu: &Gpu, geometry: &Geometry, interpolate: bool) -> Result<Self> {
        let (kind, [rows, views, bins]) = (Kind::of(geometry), gpu.largest_piece(geometry.data_shape())?);
        let teeth = if kind == Kind::Parallel { (1.0 / geometry.trajectory.pitch - 1e-9).ceil() as usize } else { 1 };
        let combs = (kind == Kind::Parallel).then(|| gpu.constants(&scan::combs(geometry, teeth))).transpose()?;
        let mut this = Self { kind, interpolate, teeth, combs, views: 0, values: 0 };
        let reach = geometry.trajectory.beam.map_or(0, |beam| (3.0 / beam.rise_range(geometry)[0]).ceil() as usize + 2);
        let turns = teeth + reach * if kind == Kind::Cone { 2 + reach / 3 } else { 1 };
        let (shape, width) = this.table([rows, 1, bins]);
        let each = width * shape.iter().product::<usize>();
        this.views = gpu.fitting(each, views.min(MOST_VIEWS).min(MOST_LOOP_TURNS / turns));
        this.values = each * this.views;
        Ok(this)
    }

    /// The shape of the table of some data, and the values in an entry.
    fn table(&self, [rows, views, bins]: [usize; 3]) -> ([usize; 3], usize) {
        match self.kind {
            Kind::Parallel => ([rows, views * self.teeth, bins.div_ceil(self.teeth) + 3], 2),
            Kind::Fan => ([rows.div_ceil(4) + 1, views, bins], 4),
            Kind::Cone if self.interpolate => ([rows + 4, views, bins + 3], 4),
            Kind::Cone => ([rows + 5, views, bins], 4),
        }
    }

    pub fn run(&self, gpu: &Gpu, (scan, scratch): (&wgpu::Buffer, &Seat), data: &Buffer, image: &Buffer) {
        gpu.clear(image);
        for piece in &data.pieces {
            let [bins, views, rows] = piece.part.extent.map(|length| length as usize);
            for first in (0..views).step_by(self.views) {
                let (shape, width) = self.table([rows, self.views.min(views - first), bins]);
                let mut table = Span::of(scratch, shape, width);
                table.part.origin[1] = (piece.part.origin[1] + first as u32) * self.teeth as u32;
                table.part.origin[2] = if self.kind == Kind::Parallel { piece.part.origin[2] } else { 0 };
                self.fill(gpu, [table, piece.span()], scan);
                for out in image.pieces.iter().filter(|out| self.kind.meet(piece.part, out.part)) {
                    self.add(gpu, (table, piece.part), self.combs.as_ref().unwrap_or(scan), out);
                }
            }
        }
    }

    fn fill(&self, gpu: &Gpu, arrays: [Span; 2], scan: &wgpu::Buffer) {
        let (bins, rows, row_step) = match self.kind {
            Kind::Parallel => return gpu.map(PairRays { teeth: self.teeth as u32 }, arrays, &[scan], 2 * ELEMENT_WORK),
            Kind::Fan => ([0; 4], [0, 1, 2, 3], 4),
            Kind::Cone if self.interpolate => ([-2, -1, -2, -1], [-2, -2, -1, -1], 1),
            Kind::Cone => ([0; 4], [-3, -2, -1, -1], 1),
        };
        let shader = GroupRays { bins, rows, row_step, lengthen: (!self.interpolate).into() };
        gpu.map(shader, arrays, &[scan], 4 * ELEMENT_WORK);
    }

    /// `rays` is the piece of the data that the table holds.
    fn add(&self, gpu: &Gpu, (table, rays): (Span, Part), views: &wgpu::Buffer, out: &Piece) {
        let header = Header { out: out.part, source: table.part, ..Header::default() };
        let work = out.part.count as usize * table.part.extent[1] as usize;
        let (launch, first_row) = ((gpu, header, [&out.buffer, table.buffer, views], work), rays.origin[2]);
        fn run(
            shader: impl Shader,
            (gpu, header, buffers, work): (&Gpu, Header, [&wgpu::Buffer; 3], usize),
            groups: usize,
        ) {
            gpu.dispatch(shader, header, &buffers, groups, work);
        }
        gpu.cover(out.span().values() + table.values());
        match self.kind {
            Kind::Parallel => run(ParallelBack {}, launch, out.part.tiles([64, 32, 1])),
            Kind::Fan => {
                let groups = out.part.tiles([16, 16, usize::MAX]) * rays.extent[2].div_ceil(4) as usize;
                run(FanBack { first_row, interpolate: self.interpolate.into() }, launch, groups);
            }
            Kind::Cone if self.interpolate => {
                let (is_first, is_last) = (first_row == 0, first_row + rays.extent[2] == rays.shape[2]);
                let ends = [2.0 * f32::from(is_first), rays.extent[2] as f32 + 2.0 - f32::from(is_last)];
                run(Feldkamp { ends, first_row }, launch, out.part.tiles([16, 16, 8]));
            }
            Kind::Cone => run(ConeBack { first_row }, launch, out.part.tiles([16; 3])),
        }
    }
}
