//! A step on the GPU, in two passes over the image.

use super::super::gpu::{Scratch, step_from_fbp};
use super::super::stencils::Stencils;
use super::measures::{Measures, RANGES, RATIOS};
use super::network::Network;
use super::{Kernel, Rule};
use crate::backend::Buffers;
use crate::backend::gpu::{Buffer, Gpu};
use crate::base::error::Result;
use crate::objective::priors::Purpose;

pub(super) struct OnGpu<'a> {
    gpu: &'a Gpu,
    network: &'static Network,
    scratch: Scratch,
    /// The measures, and room for the two arrays of a step's maps.
    maps: [Buffer; 3],
}

impl<'a> OnGpu<'a> {
    pub fn new(gpu: &'a Gpu, network: &'static Network, measures: &Measures) -> Result<Self> {
        let cells = measures.level().len();
        let mut maps = [gpu.unsplit((RATIOS + 1) * cells)?, gpu.unsplit(cells)?, gpu.unsplit(4 * cells)?];
        gpu.write(&mut maps[0], &measures.maps.values);
        Ok(Self {
            gpu,
            network,
            scratch: gpu.scratch(network.steps[0].penalty(1.0), measures.grid, Purpose::Gradient)?,
            maps,
        })
    }
}

impl Kernel<Gpu> for OnGpu<'_> {
    fn step(&mut self, rule: Rule, fbp_and_now: [&Buffer; 2], [before, _]: [&mut Buffer; 2]) -> Result<()> {
        let (Rule { step, rho, bounds }, [measures, factors, cells]) = (rule, &self.maps);
        let numbers = [RANGES.as_flattened(), self.network.hidden.as_flattened(), step.output.as_flattened()];
        let tables = [&self.gpu.table(&numbers.concat())?, measures, factors, cells];
        step_from_fbp(
            self.gpu,
            (step.penalty(rho), step.momentum, bounds),
            &mut self.scratch,
            tables,
            fbp_and_now,
            before,
        )
    }
}
