//! A step on the GPU, in two passes over the image.

use super::super::gpu::{Scratch, step_from_fbp};
use super::super::stencils::{Settings, Stencils};
use super::{Kernel, Rule};
use crate::backend::gpu::{Buffer, Gpu};
use crate::base::error::Result;
use crate::geometry::Shape;
use crate::objective::priors::Purpose;

pub(super) struct OnGpu<'a> {
    gpu: &'a Gpu,
    scratch: Scratch,
}

impl<'a> OnGpu<'a> {
    pub fn new(gpu: &'a Gpu, penalty: Settings, grid: Shape) -> Result<Self> {
        Ok(Self { gpu, scratch: gpu.scratch(penalty, grid, Purpose::Gradient)? })
    }
}

impl Kernel<Gpu> for OnGpu<'_> {
    fn step(&mut self, rule: Rule, [fbp, now]: [&Buffer; 2], before: &mut Buffer) -> Result<()> {
        let Rule { penalty, momentum, bounds, maps: [factors, maps @ ..] } = rule;
        let gpu = self.gpu;
        let interleaved = (0..factors.values.len()).flat_map(|cell| maps.each_ref().map(|map| map.values[cell]));
        let [factors, cells] = [gpu.table(&factors.values)?, gpu.table(&Vec::from_iter(interleaved))?];
        step_from_fbp(gpu, (penalty, momentum, bounds), &mut self.scratch, [fbp, now, &factors, &cells], before)
    }
}
