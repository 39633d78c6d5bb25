//! The list of shaders, and the parameters that they all take.

use bytemuck::{Pod, Zeroable};

macro_rules! kernels {
    ($($name:ident = $file:literal $(+ $shared:literal)*,)*) => {
        #[derive(Clone, Copy, Debug)]
        pub(crate) enum Kernel { $($name,)* }

        impl Kernel {
            pub const ALL: &[Self] = &[$(Self::$name,)*];

            /// The kernel's file, after the shared snippets that it uses.
            pub fn source(self) -> &'static str {
                match self {
                    $(Self::$name => concat!(
                        include_str!("../../../shaders/shared/common.wgsl"),
                        $(include_str!(concat!("../../../shaders/shared/", $shared, ".wgsl")),)*
                        include_str!(concat!("../../../shaders/", $file, ".wgsl")),
                    ),)*
                }
            }
        }
    };
}

kernels! {
    Combine = "combine" + "each",
    Multiply = "multiply" + "each",
    Dot = "dot" + "reduce",
    FinishSum = "finish_sum" + "reduce",
    Clip = "clip" + "each" + "bounds",
    Arc = "arc" + "each" + "bounds",
    MisfitValue = "misfit_value" + "reduce" + "misfit",
    MisfitDerivative = "misfit_derivative" + "each" + "misfit",
    MisfitLine = "misfit_line" + "reduce" + "misfit",
    MisfitReflect = "misfit_reflect" + "each" + "misfit",
    PenaltyValue = "penalty_value" + "reduce" + "penalty",
    PenaltyLine = "penalty_line" + "reduce" + "penalty",
    Flux = "flux" + "each" + "penalty",
    DifferencesTransposed = "differences_transposed" + "each" + "divergence",
    DenoiseStep = "denoise_step" + "each" + "divergence" + "denoising" + "penalty",
    Denoised = "denoised" + "each" + "divergence" + "denoising",
    Restrict = "restrict" + "each" + "halving",
    Prolong = "prolong" + "each" + "halving",
    CoarseStepBounds = "coarse_step_bounds" + "each" + "halving" + "bounds",
    Transpose = "transpose",
    ParallelForward = "parallel_forward" + "walk" + "frames",
    ParallelBack = "parallel_back" + "walk",
    DivergentForward = "divergent_forward" + "divergent" + "frames",
    DivergentBack = "divergent_back" + "divergent",
    Convolve = "convolve",
}

/// Threads in a workgroup.
pub(super) const GROUP: usize = 256;

/// `Part` of `common.wgsl`. A test holds the two layouts together.
#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub(crate) struct Part {
    pub shape: [u32; 3],
    pub skip: u32,
    pub origin: [u32; 3],
    pub count: u32,
    pub extent: [u32; 3],
    pub first: u32,
}

/// `Params` of `common.wgsl`.
#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub(crate) struct Params {
    pub out: Part,
    pub source: Part,
    pub a: [f32; 4],
    pub b: [f32; 4],
    pub mode: u32,
    pub flag: u32,
    pub batch: u32,
    pub slot: u32,
}
