//! Lets the CPU kernels be written once for two axes and three.

use crate::backend::cpu::Buffer;
use crate::backend::cpu::simd::*;

/// Calls a kernel `f::<S, AXES, GROUP>`, where `GROUP` axes share one square root.
macro_rules! for_penalty {
    ($cpu:expr, $penalty:expr, $kernel:ident($($argument:expr),*)) => {
        dispatch!($cpu.level, simd => match ($penalty.across_slices, $penalty.isotropic) {
            (false, false) => $kernel::<_, 2, 1>(simd, $($argument),*),
            (false, true) => $kernel::<_, 2, 2>(simd, $($argument),*),
            (true, false) => $kernel::<_, 3, 1>(simd, $($argument),*),
            (true, true) => $kernel::<_, 3, 3>(simd, $($argument),*),
        })
    };
}

pub(super) use for_penalty;

#[inline(always)]
pub(super) fn inner<S: Simd>(a: &[Vector<S>], b: &[Vector<S>]) -> Vector<S> {
    let mut sum = a[0] * b[0];
    for axis in 1..a.len() {
        sum = a[axis].mul_add(b[axis], sum);
    }
    sum
}

/// The components of a field, with an empty one in place of a missing axis.
pub(super) fn components(field: &mut [Buffer]) -> [&mut [f32]; 3] {
    let mut axes = field.iter_mut();
    std::array::from_fn(|_| axes.next().map_or(&mut [][..], |axis| &mut axis.values))
}
