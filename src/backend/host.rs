//! Work that stays on the CPU, whatever the backend.

#[cfg(feature = "gpu")]
use super::gpu;
use super::{Kernels, Visitor, cpu, paged};

/// The CPU that does a task's side work: the backend itself, or beside a GPU the job's threads.
#[derive(Clone, Copy)]
pub(crate) struct Host<'a> {
    cpu: cpu::Cpu,
    pool: Option<&'a rayon::ThreadPool>,
}

impl<'a> Host<'a> {
    pub fn of(cpu: cpu::Cpu) -> Self {
        Self { cpu, pool: None }
    }

    pub fn beside(backend: &'a impl Kernels, pool: &'a rayon::ThreadPool) -> Self {
        backend.visit(Self { cpu: cpu::Cpu::threaded(), pool: Some(pool) })
    }

    pub fn run<T: Send>(self, work: impl FnOnce(cpu::Cpu) -> T + Send) -> T {
        match self.pool {
            Some(pool) => pool.install(|| work(self.cpu)),
            None => work(self.cpu),
        }
    }
}

impl<'a> Visitor<'a> for Host<'a> {
    type Output<B: Kernels> = Self;

    fn on_cpu(self, cpu: &'a cpu::Cpu) -> Self {
        Self::of(*cpu)
    }

    fn on_paged(self, _: &'a paged::Paged) -> Self {
        self
    }

    #[cfg(feature = "gpu")]
    fn on_gpu(self, _: &'a gpu::Gpu) -> Self {
        self
    }
}
