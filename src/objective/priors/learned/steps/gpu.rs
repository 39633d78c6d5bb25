//! A step on the GPU.

use super::super::gpu::{Scratch, add_local_pull};
use super::super::stencils::{Settings, Stencils};
use super::{Kernel, Rule};
use crate::backend::gpu::{Buffer, Gpu};
use crate::backend::{Bounds, Buffers, Vectors, cpu};
use crate::base::error::Result;
use crate::geometry::Shape;
use crate::objective::priors::Purpose;

pub(super) struct OnGpu<'a> {
    gpu: &'a Gpu,
    scratch: Scratch,
    spare: [Buffer; 2],
}

impl<'a> OnGpu<'a> {
    pub fn new(gpu: &'a Gpu, penalty: Settings, grid: Shape) -> Result<Self> {
        let scratch = gpu.scratch(penalty, grid, Purpose::Gradient)?;
        Ok(Self { gpu, scratch, spare: [gpu.zeros(grid)?, gpu.zeros(grid)?] })
    }
}

impl Kernel<Gpu> for OnGpu<'_> {
    fn step(&mut self, rule: Rule, [fbp, now]: [&Buffer; 2], before: &mut Buffer) -> Result<()> {
        let Rule { penalty, momentum, bounds, maps: [factors, lengths, by_sharp, by_flat, by_round] } = rule;
        let Self { gpu, scratch, spare: [term, spare] } = self;
        let spread = |cells: &cpu::Buffer, out: &mut Buffer| {
            gpu.upload(cells.shape, &cells.values).map(|cells| gpu.spread(&cells, out))
        };
        let add = |sign: f32, cells: &cpu::Buffer, term: &Buffer, spare: &mut Buffer, out: &mut Buffer| {
            spread(cells, spare).map(|()| {
                gpu.multiply(spare, term);
                gpu.combine(out, 1.0, &[(sign, spare)]);
            })
        };
        gpu.combine(before, -momentum, &[(1.0 + momentum, now)]);
        spread(&factors, spare)?;
        gpu.combine(term, 0.0, &[]);
        add_local_pull(gpu, penalty, scratch, [now, spare], term)?;
        add(-1.0, &lengths, term, spare, before)?;

        gpu.combine(term, 0.0, &[(1.0, fbp), (-1.0, now)]);
        add(1.0, &by_sharp, term, spare, before)?;
        gpu.blur(term, 0, spare);
        gpu.blur(spare, 1, term);
        add(1.0, &by_flat, term, spare, before)?;
        if penalty.weights.axes == 3 {
            gpu.blur(term, 2, spare);
            std::mem::swap(term, spare);
        }
        add(1.0, &by_round, term, spare, before)?;
        gpu.clip(before, &Bounds::Uniform(bounds));
        Ok(())
    }
}
