//! The learned numbers of the steps, which `training/` writes, and the maps that they make of a scan's measures.

use std::sync::LazyLock;

use fearless_simd::dispatch;
use serde::Deserialize;

use super::super::stencils::Settings;
use super::super::weights::Weights;
use super::measures::{Measures, RATIOS};
use crate::backend::cpu::threads::grain_in_lines;
use crate::backend::cpu::{Buffer, Cpu};
use crate::backend::{Buffers, cells_of};
use crate::base::error::Result;

const HIDDEN: usize = 16;

/// For each cell: the factor on 1/ρ², the step's length, and the pulls towards FBP by the difference from it as it is,
/// blurred within the slices, and blurred across them too.
type Maps = [Buffer; 5];

#[derive(Deserialize)]
pub(crate) struct Step {
    pub bank: Weights,
    pub momentum: f32,
    /// A row for each hidden value, and then the bias.
    pub output: [[f32; 5]; HIDDEN + 1],
}

#[derive(Deserialize)]
pub(crate) struct Network {
    /// A row for each ratio, and then the bias.
    pub hidden: [[f32; HIDDEN]; RATIOS + 1],
    pub steps: Vec<Step>,
}

#[derive(Deserialize)]
struct File {
    format: u32,
    slice: Network,
    volume: Network,
}

impl Network {
    pub fn of(axes: usize) -> &'static Self {
        static BUILT_IN: LazyLock<File> = LazyLock::new(|| {
            let file = serde_json::from_str(include_str!("weights.json")).ok();
            file.filter(|file: &File| file.format == 1).expect("the tests read the built-in weights")
        });
        if axes == 3 { &BUILT_IN.volume } else { &BUILT_IN.slice }
    }

    /// The hidden values of each cell, which all the steps share.
    pub(super) fn hidden(&self, cpu: Cpu, measures: &Measures) -> Vec<f32> {
        let mut hidden = vec![0.0; HIDDEN * measures.level().len()];
        cpu.split([&mut hidden], HIDDEN, grain_in_lines(HIDDEN), &|first, [out]| {
            for (cell, out) in (first..).zip(out.as_chunks_mut::<HIDDEN>().0) {
                let mut sums = self.hidden[RATIOS];
                for (ratio, row) in measures.inputs(cell).into_iter().zip(&self.hidden) {
                    sums = std::array::from_fn(|at| sums[at] + ratio * row[at]);
                }
                *out = sums.map(|sum| sum / (1.0 + sum.abs()));
            }
        });
        hidden
    }
}

impl Step {
    pub(super) fn penalty(&'static self, rho: f32) -> Settings {
        Settings { lambda: 1.0, rho, weights: &self.bank }
    }

    /// For a penalty whose own ρ is `rho`.
    pub(super) fn maps(&self, cpu: Cpu, hidden: &[f32], measures: &Measures, rho: f32) -> Result<Maps> {
        let (level, map) = (measures.level(), || cpu.zeros(cells_of(measures.grid)));
        let mut maps = [map()?, map()?, map()?, map()?, map()?];
        let rows = self.output.map(|[a, b, c, d, e]| [a, b, c, d, e, 0.0, 0.0, 0.0]);
        let outputs = maps.each_mut().map(|map| &mut map.values[..]);
        cpu.split(outputs, 1, grain_in_lines(HIDDEN), &|first, [factors, lengths, sharp, flat, round]| {
            let cells = hidden.as_chunks::<HIDDEN>().0[first..][..factors.len()].iter();
            dispatch!(cpu.level, _ => for (at, hidden) in cells.enumerate() {
                let mut sums = rows[HIDDEN];
                for (value, row) in hidden.iter().zip(&rows) {
                    sums.iter_mut().zip(row).for_each(|(sum, weight)| *sum += value * weight);
                }
                factors[at] = (rho / (level[first + at] * sums[0].exp())).powi(2);
                lengths[at] = rho * sums[1].exp();
                [sharp[at], flat[at], round[at]] = [sums[2], sums[3], sums[4]];
            });
        });
        Ok(maps)
    }
}
