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

pub(crate) use measures::{Measures, local_size};
use network::Maps;
pub(crate) use network::Network;

use super::stencils::Settings;
use crate::backend::cpu::{Buffer, Cpu};
#[cfg(feature = "gpu")]
use crate::backend::gpu::Gpu;
use crate::backend::paged::Paged;
use crate::backend::{Host, Kernels, Visitor};
use crate::base::error::Result;

/// What one step needs beyond the images.
struct Rule {
    penalty: Settings,
    momentum: f32,
    bounds: [f32; 2],
    maps: Maps,
}

/// A backend's kernel, with its working arrays.
trait Kernel<B: Kernels> {
    /// Replaces the image `before` with the one after `now`.
    fn step(&mut self, rule: Rule, fbp_and_now: [&B::Buffer; 2], before: &mut B::Buffer) -> Result<()>;
}

#[cfg_attr(not(feature = "gpu"), allow(dead_code))]
struct Build(Settings, Buffer);

impl<'a> Visitor<'a> for Build {
    type Output<B: Kernels> = Result<Box<dyn Kernel<B> + 'a>>;

    fn on_cpu(self, cpu: &'a Cpu) -> Self::Output<Cpu> {
        Ok(Box::new(cpu::OnCpu { cpu: *cpu, flat: self.1 }))
    }

    fn on_paged(self, _: &'a Paged) -> Self::Output<Paged> {
        unreachable!("a paged volume takes the steps a few slices at a time, in memory")
    }

    #[cfg(feature = "gpu")]
    fn on_gpu(self, gpu: &'a Gpu) -> Self::Output<Gpu> {
        Ok(Box::new(gpu::OnGpu::new(gpu, self.0, self.1.shape)?))
    }
}

/// Takes the steps from `fbp`, within the bounds. `go_on` sees each image with its number, and may end them early. They
/// work in the `spare` arrays, since new ones are slow to get, and return one beside the image.
pub(crate) fn run<B: Kernels>(
    (backend, host): (&B, Host),
    axes: usize,
    spare: [Buffer; 3],
    (fbp, measures): (&B::Buffer, Measures),
    bounds: [f32; 2],
    mut go_on: impl FnMut(usize, &B::Buffer) -> Result<bool>,
) -> Result<[B::Buffer; 2]> {
    let network = Network::of(axes);
    let hidden = host.run(|cpu| network.hidden(cpu, &measures));
    let level: Buffer = measures.level;
    // Any ρ would do, since the maps undo it. This one keeps every number within range.
    let rho = level.values.iter().copied().fold(0.0, f32::max);
    let penalty = |step: usize| Settings { lambda: 1.0, rho, weights: &network.steps[step].bank };
    let [first, second, third] = spare;
    let mut kernel = backend.visit(Build(penalty(0), first))?;
    let own =
        |spare: Buffer| if B::REMOTE { backend.zeros(spare.shape) } else { backend.adopt(spare.shape, spare.values) };
    let [mut now, mut before] = [own(second)?, own(third)?];
    backend.copy(fbp, &mut now);
    backend.copy(fbp, &mut before);
    for (number, step) in network.steps.iter().enumerate() {
        let maps = host.run(|cpu| step.maps(cpu, &hidden, &level, rho))?;
        kernel.step(
            Rule { penalty: penalty(number), momentum: step.momentum, bounds, maps },
            [fbp, &now],
            &mut before,
        )?;
        std::mem::swap(&mut now, &mut before);
        backend.end_iteration()?;
        if !go_on(number + 1, &now)? {
            break;
        }
    }
    Ok([now, before])
}
