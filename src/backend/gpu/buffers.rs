//! Makes, writes and reads arrays on the device.

use super::lane::Gpu;
use super::passes::Sum;
use super::pieces::Buffer;
use crate::backend::buffers::{Buffers, Totals};
use crate::base::error::Result;
use crate::geometry::Shape;

impl Buffers for Gpu {
    type Buffer = Buffer;
    type Sum = Sum;

    const REMOTE: bool = true;

    fn zeros(&self, shape: Shape) -> Result<Buffer> {
        self.array(shape).inspect(|buffer| self.clear(buffer))
    }

    fn upload(&self, shape: Shape, values: &[f32]) -> Result<Buffer> {
        self.array(shape).inspect(|buffer| self.write_pieces(buffer, values))
    }

    fn upload_lines(&self, shape: Shape, fill: impl Fn(usize, &mut [f32]) + Sync) -> Result<Buffer> {
        self.array(shape).inspect(|buffer| self.write_lines(buffer, fill))
    }

    fn write(&self, buffer: &mut Buffer, values: &[f32]) {
        self.write_pieces(buffer, values);
    }

    fn download(&self, buffer: &Buffer) -> Result<Vec<f32>> {
        self.read_pieces(buffer)
    }

    fn read(&self, sums: &[Sum], totals: &mut [Totals]) -> Result<()> {
        self.read_sums(sums, totals)
    }

    fn end_iteration(&self) -> Result<()> {
        self.keep_pace()
    }
}
