//! Arrays on a backend, and the results of reductions over them.

use crate::base::error::Result;
use crate::geometry::Shape;

/// The totals of one reduction.
pub(crate) type Totals = [f64; 3];

/// Kernels may run later than they are called, so a failure shows at the next [`Buffers::read`] or
/// [`Buffers::download`].
pub(crate) trait Buffers: Sized + 'static {
    type Buffer: Send;
    /// A reduction that has been asked for but not read.
    type Sum: Copy + Default;

    /// Whether kernels run on a separate device, so that each read has a latency.
    const REMOTE: bool;

    fn zeros(&self, shape: Shape) -> Result<Self::Buffer>;
    /// `fill` gets each line, zeroed, with its number. A GPU then needs no copy of the whole on the host.
    fn upload_lines(&self, shape: Shape, fill: impl Fn(usize, &mut [f32]) + Sync) -> Result<Self::Buffer>;
    fn write(&self, buffer: &mut Self::Buffer, values: &[f32]);
    fn download(&self, buffer: &Self::Buffer) -> Result<Vec<f32>>;
    /// Fetches any number of reductions in one round trip.
    fn read(&self, sums: &[Self::Sum], totals: &mut [Totals]) -> Result<()>;

    /// Starts what has been asked for, and waits if much is still to do. So a solve cannot run far ahead of its device.
    fn end_iteration(&self) -> Result<()> {
        Ok(())
    }

    fn upload(&self, shape: Shape, values: &[f32]) -> Result<Self::Buffer> {
        let mut buffer = self.zeros(shape)?;
        self.write(&mut buffer, values);
        Ok(buffer)
    }

    /// As `upload`, without a copy where none is needed.
    fn adopt(&self, shape: Shape, values: Vec<f32>) -> Result<Self::Buffer> {
        self.upload(shape, &values)
    }

    /// The same for `download`.
    fn release(&self, buffer: Self::Buffer) -> Result<Vec<f32>> {
        self.download(&buffer)
    }

    /// The first total of each reduction.
    fn scalars<const N: usize>(&self, sums: [Self::Sum; N]) -> Result<[f64; N]> {
        let mut totals = [Totals::default(); N];
        self.read(&sums, &mut totals)?;
        Ok(totals.map(|total| total[0]))
    }
}
