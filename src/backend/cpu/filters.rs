//! Convolution along the detector, by FFT.

use std::sync::Arc;

use num_complex::Complex32;
use rustfft::{Fft, FftPlanner, FftPlannerScalar};

use super::threads::{grain_in_lines, with_scratch};
use super::{Buffer, Cpu};
use crate::backend::filters::Filters;
use crate::base::error::Result;
use crate::base::fft::fast_length;

pub(crate) struct Filter {
    bins: usize,
    forward: Arc<dyn Fft<f32>>,
    inverse: Arc<dyn Fft<f32>>,
    response: Vec<f32>,
}

impl Filters for Cpu {
    type Filter = Filter;

    fn filter(&self, bins: usize) -> Result<Filter> {
        // Twice the line, so that nothing wraps around, and of a length that transforms quickly.
        let length = fast_length(2 * bins);
        let mut planner = FftPlanner::new();
        let (forward, inverse) = (planner.plan_fft_forward(length), planner.plan_fft_inverse(length));
        Ok(Filter { bins, forward, inverse, response: vec![0.0; length] })
    }

    fn set_taps(&self, filter: &mut Filter, taps: &[f32]) {
        let length = filter.response.len();
        let tap = |index: usize| taps.get(index.min(length - index)).map_or(0.0, |&tap| f64::from(tap));
        // A ramp's response near zero is the small remainder of its taps, which f32 would lose.
        let mut spectrum: Vec<_> = (0..length).map(|index| tap(index).into()).collect();
        FftPlannerScalar::<f64>::new().plan_fft_forward(length).process(&mut spectrum);
        filter.response.iter_mut().zip(spectrum).for_each(|(out, value)| *out = (value.re / length as f64) as f32);
    }

    /// The response is real, so two lines go through each transform as its real and imaginary parts.
    fn convolve(&self, filter: &Filter, data: &Buffer, out: &mut Buffer) {
        let (bins, length) = (filter.bins, filter.response.len());
        let spare = filter.forward.get_inplace_scratch_len().max(filter.inverse.get_inplace_scratch_len());
        self.split([&mut out.values], 2 * bins, grain_in_lines(2 * bins), &|first, [out]| {
            with_scratch(2 * (length + spare), |scratch| {
                let (line, spare) = bytemuck::cast_slice_mut::<f32, Complex32>(scratch).split_at_mut(length);
                for (out, data) in out.chunks_mut(2 * bins).zip(data.values[first * 2 * bins..].chunks(2 * bins)) {
                    line.fill(Complex32::ZERO);
                    line.iter_mut().zip(&data[..bins]).for_each(|(value, &re)| value.re = re);
                    line.iter_mut().zip(&data[bins..]).for_each(|(value, &im)| value.im = im);
                    filter.forward.process_with_scratch(line, spare);
                    line.iter_mut().zip(&filter.response).for_each(|(value, gain)| *value *= gain);
                    filter.inverse.process_with_scratch(line, spare);
                    let (real, imaginary) = out.split_at_mut(bins);
                    real.iter_mut().zip(&*line).for_each(|(out, value)| *out = value.re);
                    imaginary.iter_mut().zip(&*line).for_each(|(out, value)| *out = value.im);
                }
            });
        });
    }
}
