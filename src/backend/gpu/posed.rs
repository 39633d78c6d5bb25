//! Joseph's pair for any poses, and the back projection of FBP for them.

use super::MOST_LOOP_TURNS;
use super::lane::Gpu;
use super::pieces::Buffer;
use super::shader::shaders;
use crate::base::error::Result;
use crate::geometry::{Bundle, Geometry};

/// The most views in a dispatch.
const MOST_VIEWS: usize = 64;
/// What a step of a ray costs, in voxel-views.
const STEP_WORK: usize = 2;

shaders! {
    PosedForward = "posed/forward" + "shared/each" + "posed/shared/bundle" {}
    PosedBack = "posed/back" + "shared/each" + "posed/shared/bundle" { first_view: u32, end_view: u32, interpolate: u32 }
}

pub(crate) struct Posed {
    bundles: wgpu::Buffer,
    /// The most planes that a ray crosses, and about the most rays of a view that a voxel looks at.
    planes: usize,
    rays: usize,
}

impl Posed {
    pub(super) fn new(gpu: &Gpu, geometry: &Geometry, bundles: &[Bundle]) -> Result<Self> {
        let thickness = geometry.trajectory.beam.map_or(1.0, |beam| beam.thickness);
        let entry = |bundle: &Bundle| {
            let vectors = bundle.points.into_iter().chain(bundle.ways).map(|[x, y, z]| [x, y, z, 0.0]);
            vectors.chain(bundle.matrix).chain([[bundle.gain, thickness, 0.0, 0.0]]).flatten()
        };
        let table = Vec::from_iter(bundles.iter().flat_map(entry).map(|value| value as f32));
        let across = |rise: f64| (4.0 / rise).ceil() as usize + 1;
        let side = geometry.trajectory.beam.map_or(5, |beam| across(beam.rise_range(geometry)[0]));
        let rays = side * across(geometry.ray_spacing() * thickness.min(1.0)).max(side);
        Ok(Self { bundles: gpu.constants(&table)?, planes: geometry.grid.into_iter().max().unwrap_or(1), rays })
    }

    pub(super) fn forward(&self, gpu: &Gpu, image: &Buffer, data: &Buffer) {
        gpu.clear(data);
        for (out, piece) in data.pieces.iter().flat_map(|out| image.pieces.iter().map(move |piece| (out, piece))) {
            gpu.map(PosedForward {}, [out.span(), piece.span()], &[&self.bundles], STEP_WORK * self.planes);
        }
    }

    pub(super) fn back(&self, gpu: &Gpu, data: &Buffer, image: &Buffer, interpolate: bool) {
        gpu.clear(image);
        let rays = if interpolate { 1 } else { self.rays };
        let at_once = (MOST_LOOP_TURNS / (2 * rays)).clamp(1, MOST_VIEWS);
        for (out, piece) in image.pieces.iter().flat_map(|out| data.pieces.iter().map(move |piece| (out, piece))) {
            let views = piece.part.origin[1]..piece.part.origin[1] + piece.part.extent[1];
            for first_view in views.clone().step_by(at_once) {
                let end_view = views.end.min(first_view + at_once as u32);
                let shader = PosedBack { first_view, end_view, interpolate: interpolate.into() };
                gpu.map(shader, [out.span(), piece.span()], &[&self.bundles], rays * (end_view - first_view) as usize);
            }
        }
    }
}
