//! Arrays in the host's memory.

use super::Cpu;
use crate::backend::buffers::{Buffers, Totals};
use crate::base::error::{Error, Result};
use crate::base::messages::Fault;
use crate::model::geometry::{Shape, count};

pub(crate) struct Buffer {
    pub shape: Shape,
    pub values: Vec<f32>,
}

/// A zeroed vector, or an error where the allocator would abort.
pub(super) fn zeroed(length: usize) -> Result<Vec<f32>> {
    bytemuck::try_zeroed_vec(length).map_err(|()| Error::new(Fault::OutOfMemory { values: length }))
}

impl Buffers for Cpu {
    type Buffer = Buffer;
    type Sum = Totals;

    const REMOTE: bool = false;

    fn zeros(&self, shape: Shape) -> Result<Buffer> {
        Ok(Buffer { shape, values: zeroed(count(shape))? })
    }

    fn write(&self, buffer: &mut Buffer, values: &[f32]) {
        buffer.values.copy_from_slice(values);
    }

    fn download(&self, buffer: &Buffer) -> Result<Vec<f32>> {
        Ok(buffer.values.clone())
    }

    fn read(&self, sums: &[Totals], totals: &mut [Totals]) -> Result<()> {
        totals.copy_from_slice(sums);
        Ok(())
    }
}
