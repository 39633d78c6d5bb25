//! Opens a GPU only if its driver projects correctly.

use super::adapter::Adapter;
use super::device::Limits;
use super::lane::Gpu;
use crate::backend::cpu::Cpu;
use crate::backend::projection::Projection;
use crate::backend::vectors::Vectors;
use crate::base::error::{Error, Result};
use crate::base::messages::GpuTrouble;
use crate::geometry::{Geometry, count};

pub(crate) fn open(adapter: &Adapter, limits: Limits) -> Result<Gpu> {
    let gpu = Gpu::unchecked(adapter, limits)?;
    check_driver(&adapter.name, project_sample(&gpu)?, project_sample(&Cpu::serial())?)?;
    Ok(gpu)
}

/// ⟨Ax, y⟩, ⟨x, Aᵀy⟩, ‖Ax‖² and ‖Aᵀy‖² for a small scan.
fn project_sample<B: Projection + Vectors>(backend: &B) -> Result<[f64; 4]> {
    let geometry = Geometry::parallel(13, 18, 19, [0.0, 0.5, 1.1, 2.0, 2.9]).with_center(8.3);
    let pattern = |shape| backend.upload(shape, &(0..count(shape)).map(|k| (k * k % 17) as f32).collect::<Vec<_>>());
    let (x, y) = (pattern(geometry.grid)?, pattern(geometry.data_shape())?);
    let (mut forward, mut back) = (backend.zeros(geometry.data_shape())?, backend.zeros(geometry.grid)?);
    let mut projector = backend.projector(&geometry)?;
    backend.forward(&mut projector, &x, &mut forward);
    backend.back(&mut projector, &y, &mut back);
    backend.scalars([(&forward, &y), (&x, &back), (&forward, &forward), (&back, &back)].map(|(a, b)| backend.dot(a, b)))
}

pub(crate) fn check_driver(name: &str, found: [f64; 4], expected: [f64; 4]) -> Result<()> {
    if found.iter().zip(expected).all(|(found, expected)| (found - expected).abs() <= 1e-4 * expected) {
        return Ok(());
    }
    Err(Error::gpu(GpuTrouble::WrongAnswer { name: name.into() }))
}
