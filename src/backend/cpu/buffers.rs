//! Arrays in the host's memory.

use super::Cpu;
use super::threads::GRAIN;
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
        assert_eq!(buffer.values.len(), values.len());
        self.split([&mut buffer.values], 1, 16 * GRAIN, &|first, [out]| {
            out.copy_from_slice(&values[first..][..out.len()])
        });
    }

    fn download(&self, buffer: &Buffer) -> Result<Vec<f32>> {
        Ok(self.upload(buffer.shape, &buffer.values)?.values)
    }

    fn adopt(&self, shape: Shape, values: Vec<f32>) -> Result<Buffer> {
        Ok(Buffer { shape, values })
    }

    fn release(&self, buffer: Buffer) -> Result<Vec<f32>> {
        Ok(buffer.values)
    }

    fn read(&self, sums: &[Totals], totals: &mut [Totals]) -> Result<()> {
        totals.copy_from_slice(sums);
        Ok(())
    }
}
