//! FFTs of one length, with the memory that they need.

use std::cell::RefCell;
use std::sync::Arc;

use num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

use crate::backend::cpu::threads::with_scratch;

pub(super) struct Transform {
    pub length: usize,
    pub forward: Arc<dyn Fft<f32>>,
    /// The transpose of `forward`, so without the factor 1/length.
    pub inverse: Arc<dyn Fft<f32>>,
}

impl Transform {
    pub fn new(length: usize) -> Self {
        thread_local! {
            // It keeps its plans, which the solves of a job all share.
            static PLANNER: RefCell<FftPlanner<f32>> = RefCell::new(FftPlanner::new());
        }
        PLANNER.with_borrow_mut(|planner| Self {
            length,
            forward: planner.plan_fft_forward(length),
            inverse: planner.plan_fft_inverse(length),
        })
    }

    /// Lends `values` of scratch memory, and then what the transforms need.
    pub fn with_scratch(&self, values: usize, work: impl FnOnce(&mut [Complex32], &mut [Complex32])) {
        let spare = self.forward.get_inplace_scratch_len().max(self.inverse.get_inplace_scratch_len());
        with_scratch(2 * (spare + values), |scratch| {
            let (spare, lines) = bytemuck::cast_slice_mut(scratch).split_at_mut(spare);
            work(lines, spare);
        });
    }
}
