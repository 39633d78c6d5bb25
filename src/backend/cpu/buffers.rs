//! Arrays in the host's memory.

use super::Cpu;
use super::threads::{GRAIN, grain_in_lines};
use crate::backend::buffers::{Buffers, Totals};
use crate::base::error::{Error, Result};
use crate::base::messages::Fault;
use crate::geometry::{Shape, count};

pub(crate) struct Buffer {
    pub shape: Shape,
    pub values: Vec<f32>,
}

/// A zeroed vector, or an error where the allocator would abort.
pub(in crate::backend) fn zeroed(length: usize) -> Result<Vec<f32>> {
    let mut values =
        bytemuck::try_zeroed_vec(length).map_err(|()| Error::new(Fault::OutOfMemory { values: length }))?;
    ask_for_large_pages(&mut values);
    Ok(values)
}

/// A slab's arrays take gigabytes, and mapping those in small pages costs a tenth of its solve.
#[cfg_attr(not(target_os = "linux"), allow(unused_variables))]
fn ask_for_large_pages(values: &mut [f32]) {
    #[cfg(target_os = "linux")]
    if size_of_val(values) > 32 << 20 {
        const PAGE: usize = 2 << 20;
        let skipped = values.as_ptr().align_offset(PAGE).min(values.len());
        let pages = &mut values[skipped..];
        // SAFETY: the range lies within the array, and this advice changes none of its values.
        #[allow(unsafe_code)]
        unsafe {
            libc::madvise(pages.as_mut_ptr().cast(), size_of_val(pages) / PAGE * PAGE, libc::MADV_HUGEPAGE)
        };
    }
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

    fn upload_lines(&self, shape: Shape, fill: impl Fn(usize, &mut [f32]) + Sync) -> Result<Buffer> {
        let mut buffer = self.zeros(shape)?;
        self.split([&mut buffer.values], shape[2], grain_in_lines(shape[2]), &|first, [out]| {
            (first..).zip(out.chunks_mut(shape[2])).for_each(|(number, line)| fill(number, line));
        });
        Ok(buffer)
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
