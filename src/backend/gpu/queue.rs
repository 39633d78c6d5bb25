//! Records dispatches, submits them in bounded batches, and reads results back.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use wgpu::BufferUsages as Usage;

use super::adapter::Adapter;
use super::shader::{HEADER_BYTES, Header, Shader};
use crate::base::error::{Error, Result};
use crate::base::messages::GpuTrouble;

const DISPATCHES_PER_SUBMISSION: usize = 512;
/// The coarsest alignment that a device may ask of a uniform binding.
const PARAMS_STRIDE: usize = 256;
pub(super) const STAGING_BYTES: u64 = 4 << 20;

/// What one binding, dispatch and submission may hold. Tests lower these to force splitting.
#[derive(Clone, Copy)]
pub(crate) struct Limits {
    pub binding_bytes: u64,
    pub groups_per_axis: u32,
    /// In voxel-views. The default takes about 10 ms at the published rates of GPU projectors, which leaves a device a
    /// hundred times slower inside a display watchdog's two seconds.
    pub work_per_submission: u64,
}

impl Default for Limits {
    fn default() -> Self {
        Self { binding_bytes: 1 << 30, groups_per_axis: 65_535, work_per_submission: 1 << 28 }
    }
}

/// Running totals of the traffic with the device.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Counters {
    pub submissions: u64,
    pub read_backs: u64,
    pub bytes_read: u64,
    pub bytes_written: u64,
    pub buffers: u64,
    pub largest_submission: u64,
}

#[derive(Default)]
struct Batch {
    // Declared before the encoder, so that it is dropped first.
    pass: Option<wgpu::ComputePass<'static>>,
    encoder: Option<wgpu::CommandEncoder>,
    params: Vec<u8>,
    work: u64,
}

pub(super) struct Queue {
    pub device: wgpu::Device,
    pub limits: Limits,
    queue: wgpu::Queue,
    /// By the shader's name. Each is compiled when it first runs.
    pipelines: RefCell<HashMap<&'static str, (wgpu::ComputePipeline, wgpu::BindGroupLayout)>>,
    params: wgpu::Buffer,
    staging: wgpu::Buffer,
    batch: RefCell<Batch>,
    counters: Cell<Counters>,
    /// The first thing that went wrong. Nothing is trusted after it.
    fault: Arc<OnceLock<String>>,
}

fn failure(cause: impl std::fmt::Display) -> Error {
    Error::gpu(GpuTrouble::Failed { cause: cause.to_string() })
}

fn create(device: &wgpu::Device, size: u64, usage: Usage) -> wgpu::Buffer {
    device.create_buffer(&wgpu::BufferDescriptor { label: None, size, usage, mapped_at_creation: false })
}

fn compile(device: &wgpu::Device, name: &str, source: &str) -> (wgpu::ComputePipeline, wgpu::BindGroupLayout) {
    let (label, source) = (Some(name), wgpu::ShaderSource::Wgsl(source.into()));
    // A counter in every loop would stop drivers from unrolling the projectors.
    let checks = wgpu::ShaderRuntimeChecks { force_loop_bounding: false, ..wgpu::ShaderRuntimeChecks::checked() };
    // SAFETY: every loop in `shaders/` counts up to a bound that it does not change, so all of them end.
    #[allow(unsafe_code)]
    let module = unsafe { device.create_shader_module_trusted(wgpu::ShaderModuleDescriptor { label, source }, checks) };
    let pipeline = device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
        label,
        layout: None,
        module: &module,
        entry_point: Some("main"),
        // Every kernel writes its workgroup memory before it reads it.
        compilation_options: wgpu::PipelineCompilationOptions {
            zero_initialize_workgroup_memory: false,
            ..Default::default()
        },
        cache: None,
    });
    let layout = pipeline.get_bind_group_layout(0);
    (pipeline, layout)
}

impl Queue {
    pub fn open(adapter: &Adapter, mut limits: Limits) -> Result<Self> {
        let offered = adapter.handle.limits();
        limits.binding_bytes =
            limits.binding_bytes.min(offered.max_storage_buffer_binding_size).min(offered.max_buffer_size);
        let mut required_limits = wgpu::Limits::default();
        required_limits.max_storage_buffer_binding_size =
            required_limits.max_storage_buffer_binding_size.max(limits.binding_bytes);
        required_limits.max_buffer_size = required_limits.max_buffer_size.max(limits.binding_bytes);
        let request = adapter.handle.request_device(&wgpu::DeviceDescriptor { required_limits, ..Default::default() });
        let (device, queue) = pollster::block_on(request).map_err(failure)?;

        let fault = Arc::new(OnceLock::new());
        let (on_error, on_loss) = (Arc::clone(&fault), Arc::clone(&fault));
        device.on_uncaptured_error(Arc::new(move |error: wgpu::Error| {
            on_error.get_or_init(|| error.to_string().split_whitespace().collect::<Vec<_>>().join(" "));
        }));
        device.set_device_lost_callback(move |reason, _| {
            on_loss.get_or_init(|| format!("the device was lost: {reason:?}"));
        });
        let opened = Self {
            pipelines: RefCell::default(),
            params: create(
                &device,
                (DISPATCHES_PER_SUBMISSION * PARAMS_STRIDE) as u64,
                Usage::UNIFORM | Usage::COPY_DST,
            ),
            staging: create(&device, STAGING_BYTES, Usage::MAP_READ | Usage::COPY_DST),
            device,
            limits,
            queue,
            batch: RefCell::default(),
            counters: Cell::default(),
            fault,
        };
        opened.check()?;
        Ok(opened)
    }

    fn check(&self) -> Result<()> {
        self.fault.get().map_or(Ok(()), |fault| Err(failure(fault)))
    }

    pub fn counters(&self) -> Counters {
        self.counters.get()
    }

    fn count(&self, update: impl FnOnce(&mut Counters)) {
        let mut counters = self.counters.get();
        update(&mut counters);
        self.counters.set(counters);
    }

    /// A zeroed storage buffer of `length` values.
    pub fn storage(&self, length: usize) -> Result<wgpu::Buffer> {
        self.count(|counters| counters.buffers += 1);
        let buffer = create(&self.device, 4 * length as u64, Usage::STORAGE | Usage::COPY_SRC | Usage::COPY_DST);
        self.check().map(|()| buffer)
    }

    pub fn write(&self, buffer: &wgpu::Buffer, first: usize, values: &[f32]) {
        // A write overtakes whatever has been recorded but not submitted.
        self.submit();
        self.count(|counters| counters.bytes_written += 4 * values.len() as u64);
        self.queue.write_buffer(buffer, 4 * first as u64, bytemuck::cast_slice(values));
    }

    /// Records `groups` workgroups of a kernel, whose bindings from 1 on are `buffers`. `work` is in voxel-views.
    pub fn dispatch<S: Shader>(
        &self,
        shader: S,
        header: Header,
        buffers: &[&wgpu::Buffer],
        groups: usize,
        work: usize,
    ) {
        const { assert!(HEADER_BYTES + size_of::<S>() <= PARAMS_STRIDE, "too many uniforms; pass a table") };
        let full = {
            let batch = self.batch.borrow();
            batch.params.len() == DISPATCHES_PER_SUBMISSION * PARAMS_STRIDE
                || batch.work + work as u64 > self.limits.work_per_submission
        };
        if full {
            self.submit();
        }
        let batch = &mut *self.batch.borrow_mut();
        let offset = batch.params.len();
        batch.params.extend_from_slice(bytemuck::bytes_of(&header));
        batch.params.resize(offset + HEADER_BYTES, 0);
        batch.params.extend_from_slice(bytemuck::bytes_of(&shader));
        batch.params.resize(offset + PARAMS_STRIDE, 0);
        batch.work += work as u64;

        let size = wgpu::BufferSize::new(PARAMS_STRIDE as u64);
        let uniform =
            wgpu::BindingResource::Buffer(wgpu::BufferBinding { buffer: &self.params, offset: offset as u64, size });
        let resources = std::iter::once(uniform).chain(buffers.iter().map(|buffer| buffer.as_entire_binding()));
        let entries: Vec<_> =
            resources.zip(0..).map(|(resource, binding)| wgpu::BindGroupEntry { binding, resource }).collect();
        let mut pipelines = self.pipelines.borrow_mut();
        let (pipeline, layout) =
            &*pipelines.entry(S::NAME).or_insert_with(|| compile(&self.device, S::NAME, S::SOURCE));
        let bindings =
            self.device.create_bind_group(&wgpu::BindGroupDescriptor { label: None, layout, entries: &entries });

        let encoder = batch.encoder.get_or_insert_with(|| self.device.create_command_encoder(&Default::default()));
        let pass = batch.pass.get_or_insert_with(|| encoder.begin_compute_pass(&Default::default()).forget_lifetime());
        pass.set_pipeline(pipeline);
        pass.set_bind_group(0, &bindings, &[]);
        let rows = (groups as u32).div_ceil(self.limits.groups_per_axis).max(1);
        pass.dispatch_workgroups((groups as u32).div_ceil(rows), rows, 1);
    }

    /// Records a copy of `length` values, between `(buffer, first value)` pairs.
    pub fn copy(&self, from: (&wgpu::Buffer, usize), to: (&wgpu::Buffer, usize), length: usize) {
        let batch = &mut *self.batch.borrow_mut();
        batch.pass = None;
        let encoder = batch.encoder.get_or_insert_with(|| self.device.create_command_encoder(&Default::default()));
        encoder.copy_buffer_to_buffer(from.0, 4 * from.1 as u64, to.0, 4 * to.1 as u64, 4 * length as u64);
    }

    fn submit(&self) {
        let batch = &mut *self.batch.borrow_mut();
        batch.pass = None;
        let Some(encoder) = batch.encoder.take() else { return };
        self.queue.write_buffer(&self.params, 0, &batch.params);
        self.queue.submit([encoder.finish()]);
        self.count(|counters| {
            counters.submissions += 1;
            counters.largest_submission = counters.largest_submission.max(batch.work);
        });
        batch.params.clear();
        batch.work = 0;
    }

    /// Waits for the device, and appends `(buffer, first value, length)` ranges to `out`. Together they must fit the
    /// staging buffer.
    pub fn fetch<'a>(
        &self,
        ranges: impl Iterator<Item = (&'a wgpu::Buffer, usize, usize)>,
        out: &mut Vec<f32>,
    ) -> Result<()> {
        let mut filled = 0;
        for (buffer, first, length) in ranges {
            self.copy((buffer, first), (&self.staging, filled), length);
            filled += length;
        }
        self.submit();
        self.check()?;
        if filled == 0 {
            return Ok(());
        }
        let bytes = 4 * filled as u64;
        self.count(|counters| {
            counters.read_backs += 1;
            counters.bytes_read += bytes;
        });
        let (sender, receiver) = std::sync::mpsc::channel();
        self.staging.map_async(wgpu::MapMode::Read, ..bytes, move |outcome| drop(sender.send(outcome)));
        self.device.poll(wgpu::PollType::wait_indefinitely()).map_err(failure)?;
        self.check()?;
        receiver.recv().map_err(failure)?.map_err(failure)?;
        out.extend_from_slice(bytemuck::cast_slice(&self.staging.get_mapped_range(..bytes).map_err(failure)?));
        self.staging.unmap();
        Ok(())
    }
}
