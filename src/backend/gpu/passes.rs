//! The ways in which kernels run over the pieces of their arrays.

use super::lane::{Gpu, MOST_REDUCING_GROUPS, SLOTS};
use super::pieces::{Buffer, Span};
use super::shader::{GROUP, Header, Part, Shader, shaders};
use crate::backend::buffers::Totals;
use crate::base::error::Result;

/// A streaming kernel's cost per element, in voxel-views.
pub(super) const ELEMENT_WORK: usize = 2;

shaders! {
    FinishSum = "finish_sum" + "shared/reduce" {}
}

/// A reduction: one slot for each piece of its arrays.
#[derive(Clone, Copy, Default)]
pub(crate) struct Sum {
    first: usize,
    pieces: usize,
}

fn parts<'a>(buffers: &[Option<&'a Buffer>]) -> impl Iterator<Item = (usize, Part)> + use<'a> {
    buffers[0].into_iter().flat_map(|buffer| buffer.pieces.iter().map(|piece| piece.part).enumerate())
}

impl Gpu {
    fn bindings<'a>(&'a self, buffers: &[Option<&'a Buffer>], piece: usize, written: bool) -> Vec<&'a wgpu::Buffer> {
        let bind = |buffer: &'a Buffer| {
            let piece = &buffer.pieces[if buffer.pieces.len() == 1 { 0 } else { piece }];
            self.cover(piece.part.count as usize);
            &piece.buffer
        };
        buffers.iter().map(|buffer| buffer.map_or(&self.unused[usize::from(written)], bind)).collect()
    }

    fn run_elements(&self, shader: impl Shader, header: Header, buffers: &[&wgpu::Buffer], work: usize) {
        let count = header.out.count as usize;
        self.dispatch(shader, header, buffers, count.div_ceil(GROUP), work * count);
    }

    /// Runs a kernel on each element of arrays of one shape. Outputs are bound from 1 on, and then the inputs. An input
    /// after the first may also be a table, which every piece sees whole.
    pub fn each(&self, shader: impl Shader, outputs: &[Option<&Buffer>], inputs: &[Option<&Buffer>]) {
        for (piece, out) in parts(outputs) {
            let buffers = [self.bindings(outputs, piece, true), self.bindings(inputs, piece, false)].concat();
            self.run_elements(shader, Header { out, ..Header::default() }, &buffers, ELEMENT_WORK);
        }
    }

    /// The same with a workgroup for each square of `side` elements in a slice. An element costs `work` voxel-views.
    pub fn each_tile(
        &self,
        shader: impl Shader,
        [side, work]: [usize; 2],
        outputs: &[Option<&Buffer>],
        inputs: &[Option<&Buffer>],
    ) {
        for (piece, out) in parts(outputs) {
            let buffers = [self.bindings(outputs, piece, true), self.bindings(inputs, piece, false)].concat();
            let header = Header { out, ..Header::default() };
            self.dispatch(shader, header, &buffers, out.tiles([side, side, 1]), work * out.count as usize);
        }
    }

    /// Runs a kernel on each output element once for every piece of the inputs, which have another shape.
    pub(super) fn across(&self, shader: impl Shader, outputs: &[Option<&Buffer>], inputs: &[Option<&Buffer>]) {
        self.across_costly(shader, ELEMENT_WORK, outputs, inputs);
    }

    /// The same where an element costs `work` voxel-views.
    pub(super) fn across_costly(
        &self,
        shader: impl Shader,
        work: usize,
        outputs: &[Option<&Buffer>],
        inputs: &[Option<&Buffer>],
    ) {
        for (out_piece, out) in parts(outputs) {
            for (piece, source) in parts(inputs) {
                let buffers = [self.bindings(outputs, out_piece, true), self.bindings(inputs, piece, false)].concat();
                self.run_elements(shader, Header { out, source, ..Header::default() }, &buffers, work);
            }
        }
    }

    /// Runs a kernel on each element of `out`, at a cost of `work` voxel-views. `source` and any tables are bound after it.
    pub(super) fn map(&self, shader: impl Shader, [out, source]: [Span; 2], tables: &[&wgpu::Buffer], work: usize) {
        self.cover(out.values() + source.values());
        let header = Header { out: out.part, source: source.part, ..Header::default() };
        self.run_elements(shader, header, &[&[out.buffer, source.buffer], tables].concat(), work);
    }

    /// Sums a kernel's terms over arrays of one shape, which are bound from 2 on, and any tables after them.
    pub fn reduce(&self, shader: impl Shader, inputs: &[Option<&Buffer>]) -> Sum {
        self.reduce_costly(shader, ELEMENT_WORK, inputs)
    }

    /// The same where a term costs `work` voxel-views.
    pub fn reduce_costly(&self, shader: impl Shader, work: usize, inputs: &[Option<&Buffer>]) -> Sum {
        let ([ring, partial], pieces) = (&self.sums, parts(inputs).count());
        let first = if self.next_slot.get() + pieces > SLOTS { 0 } else { self.next_slot.get() };
        self.next_slot.set(first + pieces);
        for (piece, out) in parts(inputs) {
            let [slot, partial_slot] = [ring.start() / 4 + first + piece, partial.start() / 4].map(|slot| slot as u32);
            let groups = (out.count as usize).div_ceil(16 * GROUP).min(MOST_REDUCING_GROUPS) as u32;
            let groups = groups.min(self.limits().groups_per_axis);
            let (target, target_slot) = if groups == 1 { (ring, slot) } else { (partial, partial_slot) };
            let buffers = [vec![target.buffer()], self.bindings(inputs, piece, false)].concat();
            let in_groups = |count| Part { count, ..Part::default() };
            let header = Header { out, source: in_groups(groups), slot: target_slot, ..Header::default() };
            self.dispatch(shader, header, &buffers, groups as usize, work * out.count as usize);
            if groups > 1 {
                let out = Part { count: groups, skip: partial_slot, ..out };
                let header = Header { out, source: in_groups(1), slot, ..header };
                self.dispatch_whole(FinishSum {}, header, &[ring.buffer(), partial.buffer()], [1; 2], 0);
            }
        }
        Sum { first, pieces }
    }

    pub(super) fn read_sums(&self, sums: &[Sum], totals: &mut [Totals]) -> Result<()> {
        let ring = &self.sums[0];
        let values =
            self.fetch(sums.iter().map(|sum| ((ring.buffer().clone(), ring.start() + 4 * sum.first), 4 * sum.pieces)))?;
        let mut slots = values.chunks_exact(4);
        for (sum, total) in sums.iter().zip(totals) {
            *total = Totals::default();
            for slot in slots.by_ref().take(sum.pieces) {
                total.iter_mut().zip(slot).for_each(|(total, &value)| *total += f64::from(value));
            }
        }
        Ok(())
    }
}
