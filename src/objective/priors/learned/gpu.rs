//! The learned penalty on the GPU.
//!
//! A gradient takes two passes, since a piece of an array sees only one layer beyond itself. A layer is a slice if the
//! penalty reaches across slices, else a row. The first pass sums what each layer sends to itself and its two neighbours.

use super::stencils::{Descent, Settings, Stencils};
use crate::backend::Buffers;
use crate::backend::gpu::shader::shaders;
use crate::backend::gpu::{Buffer, Gpu, Sum};
use crate::base::error::Result;
use crate::geometry::Shape;
use crate::objective::priors::Purpose;

/// The side of the square that a workgroup writes. Its outer threads only send.
const TILE: usize = 14;
/// A voxel's cost, in voxel-views.
const VOXEL_WORK: usize = 20;

shaders! {
    LearnedValue = "learned/value" + "shared/reduce" + "learned/shared/voxel" {
        lambda: f32, rho: f32, axes: u32, isotropy: f32,
    }
    LearnedLine = "learned/line" + "shared/reduce" + "learned/shared/voxel" {
        lambda: f32, rho: f32, axes: u32, isotropy: f32, alpha: f32,
    }
    Send = "learned/send" + "learned/shared/voxel" + "shared/cells" {
        lambda: f32, rho: f32, axes: u32, isotropy: f32, hessian: u32, is_local: u32, first_cell: u32,
    }
    AddPull = "learned/add_pull" + "shared/each" + "learned/shared/received" { axes: u32 }
    Step = "learned/step" + "shared/each" + "learned/shared/received" + "shared/cells" {
        bounds: [f32; 2], momentum: f32, axes: u32, first_cell: u32,
    }
    Maps = "learned/maps" + "shared/each" { rho: f32, first_measure: u32, first_cell: u32 }
    Descend = "learned/descend" + "shared/each" + "learned/shared/received" {
        bounds: [f32; 2], step: f32, momentum: f32, axes: u32,
    }
}

pub(super) struct Scratch {
    filters: Buffer,
    /// What each voxel's layer sends to the layer before, to itself and to the next.
    sent: [Buffer; 3],
}

/// The uniforms `lambda`, `rho`, `axes` and `isotropy`.
fn uniforms(penalty: Settings) -> (f32, f32, u32, f32) {
    (penalty.lambda, penalty.rho, penalty.weights.axes as u32, penalty.weights.isotropy)
}

fn send<'a>(
    gpu: &Gpu,
    penalty: Settings,
    scratch: &'a Scratch,
    y: &Buffer,
    [v, factors]: [Option<&Buffer>; 2],
) -> [Option<&'a Buffer>; 3] {
    let ((lambda, rho, axes, isotropy), sent) = (uniforms(penalty), scratch.sent.each_ref().map(Some));
    [y].into_iter().chain(v).for_each(|input| gpu.refresh_ghosts(input));
    let (is_local, first_cell) = factors.map_or((0, 0), |factors| (1, factors.start()));
    let shader = Send { lambda, rho, axes, isotropy, hessian: v.is_some().into(), is_local, first_cell };
    gpu.each_tile(shader, [TILE, VOXEL_WORK], &sent, &[Some(y), v.or(Some(y)), Some(&scratch.filters), factors]);
    scratch.sent.iter().step_by(2).for_each(|outer| gpu.refresh_ghosts(outer));
    sent
}

/// One of the steps from FBP, which may have other filters than the last one. The `network` first makes its `factors` and
/// `cells` of the `measures`, as `maps.wgsl` says.
pub(super) fn step_from_fbp(
    gpu: &Gpu,
    (penalty, momentum, bounds): (Settings, f32, [f32; 2]),
    scratch: &mut Scratch,
    [network, measures, factors, cells]: [&Buffer; 4],
    [fbp, now]: [&Buffer; 2],
    before: &mut Buffer,
) -> Result<()> {
    let first_cell = cells.start() / 4;
    let shader = Maps { rho: penalty.rho, first_measure: measures.start(), first_cell };
    gpu.each(shader, &[Some(factors), Some(cells)], &[Some(measures), Some(network)]);
    scratch.filters = gpu.table(penalty.weights.filters.as_flattened())?;
    let [back, own, on] = send(gpu, penalty, scratch, now, [None, Some(factors)]);
    gpu.refresh_ghosts(fbp);
    let shader = Step { bounds, momentum, axes: penalty.weights.axes as u32, first_cell };
    gpu.each(shader, &[Some(before)], &[back, own, on, Some(now), Some(fbp), Some(cells)]);
    Ok(())
}

impl Stencils for Gpu {
    type Scratch = Scratch;

    fn scratch(&self, penalty: Settings, grid: Shape, _: Purpose) -> Result<Scratch> {
        let table = penalty.weights.filters.as_flattened();
        let sent = [self.zeros(grid)?, self.zeros(grid)?, self.zeros(grid)?];
        Ok(Scratch { filters: self.table(table)?, sent })
    }

    fn learned_value(&self, penalty: Settings, scratch: &Scratch, y: &Buffer) -> Sum {
        let (lambda, rho, axes, isotropy) = uniforms(penalty);
        self.refresh_ghosts(y);
        self.reduce_costly(LearnedValue { lambda, rho, axes, isotropy }, VOXEL_WORK, &[Some(y), Some(&scratch.filters)])
    }

    fn learned_line(&self, penalty: Settings, scratch: &Scratch, y: &Buffer, alpha: f32, d: &Buffer) -> Sum {
        let (lambda, rho, axes, isotropy) = uniforms(penalty);
        self.refresh_ghosts(y);
        self.refresh_ghosts(d);
        let inputs = [y, d, &scratch.filters].map(Some);
        self.reduce_costly(LearnedLine { lambda, rho, axes, isotropy, alpha }, 2 * VOXEL_WORK, &inputs)
    }

    fn add_pull(&self, penalty: Settings, scratch: &mut Scratch, y: &Buffer, v: Option<&Buffer>, out: &mut Buffer) {
        let sent = send(self, penalty, scratch, y, [v, None]);
        self.each(AddPull { axes: penalty.weights.axes as u32 }, &[Some(out)], &sent);
    }

    fn descend(
        &self,
        penalty: Settings,
        scratch: &mut Scratch,
        Descent { step, momentum, bounds }: Descent,
        input: &Buffer,
        [ahead, image]: [&mut Buffer; 2],
    ) {
        let [back, own, on] = send(self, penalty, scratch, ahead, [None; 2]);
        let shader = Descend { bounds, step, momentum, axes: penalty.weights.axes as u32 };
        self.each(shader, &[Some(ahead), Some(image)], &[back, own, on, Some(input)]);
    }
}
