//! An open GPU, and the three ways in which kernels run over its buffers.

use std::cell::Cell;

use super::adapter::Adapter;
use super::pieces::Buffer;
use super::queue::{Counters, Limits, Queue};
use super::shader::{GROUP, Header, Part, Shader, shaders};
use crate::backend::buffers::Totals;
use crate::backend::cpu::Cpu;
use crate::backend::projection::Projection;
use crate::backend::vectors::Vectors;
use crate::base::error::{Error, Result};
use crate::base::messages::GpuTrouble;
use crate::model::geometry::{Geometry, count};

/// Results of reductions wait in a ring of this many slots until they are read.
const SLOTS: u32 = 1 << 15;
const MOST_REDUCING_GROUPS: usize = 1024;

/// A streaming kernel's cost per element, in voxel-views.
const ELEMENT_WORK: usize = 2;

shaders! {
    FinishSum = "finish_sum" + "shared/reduce" {}
}

pub(crate) struct Gpu {
    pub(super) queue: Queue,
    name: String,
    pub is_hardware: bool,
    partial_sums: wgpu::Buffer,
    sums: wgpu::Buffer,
    next_slot: Cell<u32>,
    /// Fill the bindings that a call does not use: one to read, one to write.
    unused: [wgpu::Buffer; 2],
}

/// A reduction: one slot for each piece of its arrays.
#[derive(Clone, Copy, Default)]
pub(crate) struct Sum {
    first: u32,
    pieces: u32,
}

impl Gpu {
    /// Opens the adapter, and checks that its driver projects correctly.
    pub fn open(adapter: &Adapter, limits: Limits) -> Result<Self> {
        let queue = Queue::open(adapter, limits)?;
        let gpu = Self {
            name: adapter.name.clone(),
            is_hardware: adapter.is_hardware(),
            partial_sums: queue.storage(4 * MOST_REDUCING_GROUPS)?,
            sums: queue.storage(4 * SLOTS as usize)?,
            next_slot: Cell::new(0),
            unused: [queue.storage(4)?, queue.storage(4)?],
            queue,
        };
        check_driver(&gpu.name, project_sample(&gpu)?, project_sample(&Cpu::serial())?)?;
        Ok(gpu)
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn counters(&self) -> Counters {
        self.queue.counters()
    }

    #[cfg(test)]
    pub fn lose_device(&self) {
        self.queue.device.destroy();
    }

    /// Comes before every kernel that reads a buffer one slice away, or one row away if it has one slice.
    pub fn refresh_ghosts(&self, buffer: &Buffer) {
        buffer.refresh_ghosts(&self.queue);
    }

    fn bindings<'a>(&'a self, buffers: &[Option<&'a Buffer>], piece: usize, written: bool) -> Vec<&'a wgpu::Buffer> {
        let unused = &self.unused[usize::from(written)];
        let bind = |buffer: &'a Buffer| &buffer.pieces[if buffer.pieces.len() == 1 { 0 } else { piece }].buffer;
        buffers.iter().map(|buffer| buffer.map_or(unused, bind)).collect()
    }

    fn parts<'a>(buffers: &[Option<&'a Buffer>]) -> impl Iterator<Item = (usize, Part)> + use<'a> {
        buffers[0].into_iter().flat_map(|buffer| buffer.pieces.iter().map(|piece| piece.part).enumerate())
    }

    fn run_elements(
        &self,
        shader: impl Shader,
        header: Header,
        outputs: Vec<&wgpu::Buffer>,
        inputs: Vec<&wgpu::Buffer>,
    ) {
        let count = header.out.count as usize;
        self.queue.dispatch(shader, header, &[outputs, inputs].concat(), count.div_ceil(GROUP), ELEMENT_WORK * count);
    }

    /// Runs a kernel on each element of arrays of one shape. Outputs are bound from 1 on, and then the inputs. An input
    /// after the first may also be a small table, which every piece sees whole.
    pub fn each(&self, shader: impl Shader, outputs: &[Option<&Buffer>], inputs: &[Option<&Buffer>]) {
        for (piece, out) in Self::parts(outputs) {
            let (outputs, inputs) = (self.bindings(outputs, piece, true), self.bindings(inputs, piece, false));
            self.run_elements(shader, Header { out, ..Header::default() }, outputs, inputs);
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
        for (piece, out) in Self::parts(outputs) {
            let buffers = [self.bindings(outputs, piece, true), self.bindings(inputs, piece, false)].concat();
            let ([columns, rows, slices], header) =
                (out.extent.map(|n| n as usize), Header { out, ..Header::default() });
            let groups = columns.div_ceil(side) * rows.div_ceil(side) * slices;
            self.queue.dispatch(shader, header, &buffers, groups, work * out.count as usize);
        }
    }

    /// Runs a kernel on each output element once for every piece of the inputs, which have another shape.
    pub(super) fn across(&self, shader: impl Shader, outputs: &[Option<&Buffer>], inputs: &[Option<&Buffer>]) {
        for (out_piece, out) in Self::parts(outputs) {
            for (piece, source) in Self::parts(inputs) {
                let (outputs, inputs) = (self.bindings(outputs, out_piece, true), self.bindings(inputs, piece, false));
                self.run_elements(shader, Header { out, source, ..Header::default() }, outputs, inputs);
            }
        }
    }

    /// Sums a kernel's terms over arrays of one shape, which are bound from 2 on, and any tables after them.
    pub fn reduce(&self, shader: impl Shader, inputs: &[Option<&Buffer>]) -> Sum {
        let pieces = Self::parts(inputs).count() as u32;
        let first = if self.next_slot.get() + pieces > SLOTS { 0 } else { self.next_slot.get() };
        self.next_slot.set(first + pieces);
        for (piece, out) in Self::parts(inputs) {
            let (count, slot) = (out.count as usize, first + piece as u32);
            let groups =
                count.div_ceil(16 * GROUP).min(MOST_REDUCING_GROUPS).min(self.queue.limits.groups_per_axis as usize);
            let (target, target_slot) = if groups == 1 { (&self.sums, slot) } else { (&self.partial_sums, 0) };
            let buffers = [vec![target], self.bindings(inputs, piece, false)].concat();
            let header = Header { out, slot: target_slot, ..Header::default() };
            self.queue.dispatch(shader, header, &buffers, groups, ELEMENT_WORK * count);
            if groups > 1 {
                let header = Header { out: Part { count: groups as u32, ..out }, slot, ..header };
                self.queue.dispatch(FinishSum {}, header, &[&self.sums, &self.partial_sums], 1, 0);
            }
        }
        Sum { first, pieces }
    }

    pub(super) fn read_sums(&self, sums: &[Sum], totals: &mut [Totals]) -> Result<()> {
        let mut values = Vec::new();
        let ranges = sums.iter().filter(|sum| sum.pieces > 0);
        self.queue
            .fetch(ranges.map(|sum| (&self.sums, 4 * sum.first as usize, 4 * sum.pieces as usize)), &mut values)?;
        let mut slots = values.chunks_exact(4);
        for (sum, total) in sums.iter().zip(totals) {
            *total = Totals::default();
            for slot in slots.by_ref().take(sum.pieces as usize) {
                total.iter_mut().zip(slot).for_each(|(total, &value)| *total += f64::from(value));
            }
        }
        Ok(())
    }
}

/// ⟨Ax, y⟩, ⟨x, Aᵀy⟩, ‖Ax‖² and ‖Aᵀy‖² for a small scan.
fn project_sample<B: Projection + Vectors>(backend: &B) -> Result<[f64; 4]> {
    let geometry = Geometry { center: 8.3, ..Geometry::parallel(13, 18, 19, [0.0, 0.5, 1.1, 2.0, 2.9]) };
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
