//! Makes, writes and reads arrays on the device.

use super::device::{Gpu, Sum};
use super::pieces::Buffer;
use crate::backend::buffers::{Buffers, Totals};
use crate::base::error::Result;
use crate::model::geometry::Shape;

impl Buffers for Gpu {
    type Buffer = Buffer;
    type Sum = Sum;

    const REMOTE: bool = true;

    fn zeros(&self, shape: Shape) -> Result<Buffer> {
        Buffer::zeros(&self.queue, shape)
    }

    fn write(&self, buffer: &mut Buffer, values: &[f32]) {
        buffer.write(&self.queue, values);
    }

    fn download(&self, buffer: &Buffer) -> Result<Vec<f32>> {
        buffer.download(&self.queue)
    }

    fn read(&self, sums: &[Sum], totals: &mut [Totals]) -> Result<()> {
        self.read_sums(sums, totals)
    }
}
