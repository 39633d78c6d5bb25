//! A few trained steps that take FBP's image y to a clean one, without any projection:
//!
//! u ← clip(u − a·∇g(u) + H(y − u) + m·(u − the u before)).
//!
//! g is the learned penalty, with filters of its own in each step. Its ρ, the length a and the small blurs H vary from place to
//! place with the [`Measures`].

mod cpu;
#[cfg(feature = "gpu")]
mod gpu;
mod measures;
mod network;

pub(crate) use measures::{Measures, mean_around};
pub(crate) use network::Network;
use network::Step;

use crate::backend::cpu::Cpu;
#[cfg(feature = "gpu")]
use crate::backend::gpu::Gpu;
use crate::backend::paged::Paged;
use crate::backend::{Kernels, Resident, Visitor};
use crate::base::error::Result;

/// What one step needs beyond the images and their measures.
struct Rule {
    step: &'static Step,
    rho: f32,
    bounds: [f32; 2],
}

/// A backend's kernel, with its working arrays.
trait Kernel<B: Kernels> {
    /// Replaces the image before the present one with the one after it.
    fn step(&mut self, rule: Rule, fbp_and_now: [&B::Buffer; 2], before_and_spare: [&mut B::Buffer; 2]) -> Result<()>;
}

struct Build<'a>(&'static Network, &'a Measures);

impl<'a> Visitor<'a> for Build<'a> {
    type Output<B: Kernels> = Result<Box<dyn Kernel<B> + 'a>>;

    fn on_cpu(self, cpu: &'a Cpu) -> Self::Output<Cpu> {
        Ok(Box::new(cpu::OnCpu { cpu: *cpu, measures: self.1, hidden: self.0.hidden(*cpu, self.1) }))
    }

    fn on_paged(self, _: &'a Paged) -> Self::Output<Paged> {
        unreachable!("a paged volume takes the steps a few slices at a time, in memory")
    }

    #[cfg(feature = "gpu")]
    fn on_gpu(self, gpu: &'a Gpu) -> Self::Output<Gpu> {
        Ok(Box::new(gpu::OnGpu::new(gpu, self.0, self.1)?))
    }
}

/// Takes the steps from `fbp`, within the bounds. `go_on` sees each image with its number, and may end them early. They
/// work in the three arrays that are given, since new ones are slow to get, and return one beside the image.
pub(crate) fn run<B: Resident>(
    backend: &B,
    [mut spare, mut now, mut before]: [B::Buffer; 3],
    (fbp, measures): (&B::Buffer, Measures),
    bounds: [f32; 2],
    mut go_on: impl FnMut(usize, &B::Buffer) -> Result<bool>,
) -> Result<[B::Buffer; 2]> {
    let network = Network::of(measures.axes);
    // Any ρ would do, since the maps undo it. This one keeps every number within range.
    let rho = measures.level().iter().copied().fold(0.0, f32::max);
    let mut kernel = backend.visit(Build(network, &measures))?;
    backend.copy(fbp, &mut now);
    backend.copy(fbp, &mut before);
    for (number, step) in (1..).zip(&network.steps) {
        kernel.step(Rule { step, rho, bounds }, [fbp, &now], [&mut before, &mut spare])?;
        std::mem::swap(&mut now, &mut before);
        backend.end_iteration()?;
        if !go_on(number, &now)? {
            break;
        }
    }
    Ok([now, before])
}
