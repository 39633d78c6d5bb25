//! Submits commands in bounded batches, of which at most two are under way. Each must prove that it ran.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;
use std::time::Instant;

use wgpu::BufferUsages as Usage;

use super::commands::{Command, Dispatch};
use super::device::Device;
use super::shader::{Header, MOST_LANES, MOST_PARAMS_BYTES, Shader, params_of, shaders};
use crate::backend::cpu::zeroed;
use crate::base::error::Result;
use crate::base::profile::Profile;

const DISPATCHES_PER_SUBMISSION: usize = 512;
/// The coarsest alignment that a device may ask of a uniform binding.
const ALIGNMENT: usize = 256;
/// The uniforms of one submission, and what each dispatch has bound of them.
const PARAMS_BYTES: usize = 1 << 20;
const BOUND_BYTES: usize = MOST_LANES * MOST_PARAMS_BYTES;
/// The values that one submission may write, and read.
pub(super) const TRANSFER: usize = 1 << 21;
/// The bytes before those that are read, which hold the receipt.
const RECEIPT_BYTES: usize = 16;

shaders! {
    Receipt = "receipt" { number: u32 }
}

/// The buffers through which one submission's values come and go. The host has them mapped unless it is under way.
struct Frame {
    /// The uniforms, and then the values.
    upload: wgpu::Buffer,
    download: wgpu::Buffer,
    under_way: Option<(wgpu::SubmissionIndex, Batch)>,
}

#[derive(Default)]
struct Batch {
    number: u32,
    params: Vec<u8>,
    dispatches: usize,
    work: u64,
    /// In values.
    written: usize,
    read: usize,
    /// Which lane gets which of the values that are read.
    readers: Vec<(usize, Range<usize>)>,
}

pub(super) struct Queue {
    // Declared before the encoder, so that it is dropped first.
    pass: Option<wgpu::ComputePass<'static>>,
    encoder: Option<wgpu::CommandEncoder>,
    batch: Batch,
    /// The first is the one that is being filled.
    frames: [Frame; 2],
    params: wgpu::Buffer,
    receipt: wgpu::Buffer,
    submitted: u32,
    /// By the shader's name. Each is compiled when it first runs.
    pipelines: HashMap<&'static str, (wgpu::ComputePipeline, wgpu::BindGroupLayout)>,
    /// What has arrived for each lane.
    pub fetched: Vec<Vec<f32>>,
    device: Arc<Device>,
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

fn bytes(values: usize) -> u64 {
    4 * values as u64
}

impl Queue {
    pub fn new(device: Arc<Device>) -> Result<Self> {
        let frame = || -> Result<Frame> {
            Ok(Frame {
                upload: device.create(
                    PARAMS_BYTES as u64 + bytes(TRANSFER),
                    Usage::MAP_WRITE | Usage::COPY_SRC,
                    true,
                )?,
                download: device.create(
                    RECEIPT_BYTES as u64 + bytes(TRANSFER),
                    Usage::MAP_READ | Usage::COPY_DST,
                    false,
                )?,
                under_way: None,
            })
        };
        Ok(Self {
            pass: None,
            encoder: None,
            batch: Batch::default(),
            frames: [frame()?, frame()?],
            params: device.create((PARAMS_BYTES + BOUND_BYTES) as u64, Usage::UNIFORM | Usage::COPY_DST, false)?,
            receipt: device.create(RECEIPT_BYTES as u64, Usage::STORAGE | Usage::COPY_SRC, false)?,
            submitted: 0,
            pipelines: HashMap::new(),
            fetched: vec![Vec::new(); MOST_LANES],
            device,
        })
    }

    /// Submits the commands. If any of them reads, or if asked to, it waits until all have run.
    pub fn run(&mut self, commands: Vec<Command>, to_the_end: bool) -> Result<()> {
        let mut lengths = [0; MOST_LANES];
        for command in &commands {
            if let Command::Read { length, lane, .. } = command {
                lengths[*lane] += length;
            }
        }
        // In small pages that are mapped as it grows, an image would take longer to arrive than to compute.
        for (fetched, length) in self.fetched.iter_mut().zip(lengths).filter(|lane| lane.1 > TRANSFER) {
            *fetched = zeroed(length).unwrap_or_default();
            fetched.clear();
        }
        let reads = lengths != [0; MOST_LANES];
        self.device.count(|counters| counters.read_backs += u64::from(reads));
        for command in commands {
            self.device.check()?;
            if !self.has_room_for(&command) {
                self.submit()?;
            }
            match self.device.profile.get().cloned() {
                Some(profile) => self.record_timed(command, &profile)?,
                None => self.record(command)?,
            }
        }
        self.submit()?;
        if reads || to_the_end {
            self.retire(0)?;
            self.retire(1)?;
        }
        self.device.check()
    }

    /// Runs a command alone, and waits for it.
    fn record_timed(&mut self, command: Command, profile: &Profile) -> Result<()> {
        let name = match &command {
            Command::Dispatch(dispatch) => dispatch.name.rsplit(':').next().unwrap_or_default(),
            Command::Write { .. } => "transfers to it",
            Command::Read { .. } => "transfers from it",
            Command::Copy { .. } | Command::Clear { .. } => "copies within it",
        };
        let (started, compiled) = (Instant::now(), self.pipelines.len());
        self.record(command)?;
        let compiling = if self.pipelines.len() > compiled { started.elapsed().as_secs_f64() } else { 0.0 };
        self.submit()?;
        self.retire(1)?;
        profile.add("compiling", compiling);
        profile.add(name, started.elapsed().as_secs_f64() - compiling);
        Ok(())
    }

    fn has_room_for(&self, command: &Command) -> bool {
        let batch = &self.batch;
        match command {
            Command::Dispatch(dispatch) => {
                batch.dispatches < DISPATCHES_PER_SUBMISSION
                    && batch.params.len() + 2 * BOUND_BYTES <= PARAMS_BYTES
                    && batch.work + dispatch.work <= self.device.limits.work_per_submission
            }
            Command::Write { values, .. } => batch.written + values.len() <= TRANSFER,
            Command::Read { length, .. } => batch.read + length <= TRANSFER,
            Command::Copy { .. } | Command::Clear { .. } => true,
        }
    }

    /// Ends any pass.
    fn encoder(&mut self) -> &mut wgpu::CommandEncoder {
        self.pass = None;
        self.encoder.get_or_insert_with(|| self.device.handle.create_command_encoder(&Default::default()))
    }

    /// Puts bytes into the frame that is being filled, once its last submission is done.
    fn stage(&mut self, offset: u64, values: &[u8]) -> Result<wgpu::Buffer> {
        self.retire(0)?;
        let (upload, range) = (&self.frames[0].upload, offset..offset + values.len().next_multiple_of(8) as u64);
        let mut view = upload.get_mapped_range_mut(range).map_err(|error| self.device.fail(error))?;
        view.slice(..values.len()).copy_from_slice(values);
        Ok(upload.clone())
    }

    fn record(&mut self, command: Command) -> Result<()> {
        match command {
            Command::Dispatch(dispatch) => self.dispatch(dispatch),
            Command::Copy { from, to, length } => {
                self.encoder().copy_buffer_to_buffer(&from.0, bytes(from.1), &to.0, bytes(to.1), bytes(length));
            }
            Command::Clear { to, length } => self.encoder().clear_buffer(&to.0, bytes(to.1), Some(bytes(length))),
            Command::Write { to, values } => {
                let offset = PARAMS_BYTES as u64 + bytes(self.batch.written);
                let upload = self.stage(offset, bytemuck::cast_slice(&values))?;
                self.encoder().copy_buffer_to_buffer(&upload, offset, &to.0, bytes(to.1), bytes(values.len()));
                // A mapped range starts at a multiple of 8 bytes.
                self.batch.written += values.len().next_multiple_of(2);
                self.device.count(|counters| counters.bytes_written += bytes(values.len()));
            }
            Command::Read { from, length, lane } => {
                let (download, first) = (self.frames[0].download.clone(), self.batch.read);
                let offset = RECEIPT_BYTES as u64 + bytes(first);
                self.encoder().copy_buffer_to_buffer(&from.0, bytes(from.1), &download, offset, bytes(length));
                self.batch.readers.push((lane, first..first + length));
                self.batch.read += length;
                self.device.count(|counters| counters.bytes_read += bytes(length));
            }
        }
        Ok(())
    }

    fn dispatch(&mut self, Dispatch { name, source, buffers, groups, params, lanes, work }: Dispatch) {
        let (batch, device) = (&mut self.batch, &self.device.handle);
        let (offset, size) = (batch.params.len() as u64, wgpu::BufferSize::new(BOUND_BYTES as u64));
        batch.params.extend(params);
        batch.params.resize(batch.params.len().next_multiple_of(ALIGNMENT), 0);
        (batch.dispatches, batch.work) = (batch.dispatches + 1, batch.work + work);

        let uniform = wgpu::BindingResource::Buffer(wgpu::BufferBinding { buffer: &self.params, offset, size });
        let resources = std::iter::once(uniform).chain(buffers.iter().map(|buffer| buffer.as_entire_binding()));
        let entries: Vec<_> =
            resources.zip(0..).map(|(resource, binding)| wgpu::BindGroupEntry { binding, resource }).collect();
        let (pipeline, layout) = &*self.pipelines.entry(name).or_insert_with(|| compile(device, name, source));
        let bindings = device.create_bind_group(&wgpu::BindGroupDescriptor { label: None, layout, entries: &entries });

        let encoder = self.encoder.get_or_insert_with(|| device.create_command_encoder(&Default::default()));
        let pass = self.pass.get_or_insert_with(|| encoder.begin_compute_pass(&Default::default()).forget_lifetime());
        pass.set_pipeline(pipeline);
        pass.set_bind_group(0, &bindings, &[]);
        pass.dispatch_workgroups(groups[0], groups[1], lanes);
    }

    /// The last thing that a submission does is to write down its number.
    fn submit(&mut self) -> Result<()> {
        if self.encoder.is_none() {
            return Ok(());
        }
        self.submitted = self.submitted.wrapping_add(1);
        let (number, receipt, download) = (self.submitted, self.receipt.clone(), self.frames[0].download.clone());
        let (params, buffers) = (params_of(Receipt { number }, Header::default()), vec![receipt.clone()]);
        let (name, source) = (Receipt::NAME, Receipt::SOURCE);
        self.dispatch(Dispatch { name, source, buffers, groups: [1; 2], params, lanes: 1, work: 0 });
        self.encoder().copy_buffer_to_buffer(&receipt, 0, &download, 0, 4);

        let (batch, main) = (Batch { number, ..std::mem::take(&mut self.batch) }, self.encoder.take());
        let upload = self.stage(0, &batch.params)?;
        upload.unmap();
        let mut first = self.device.handle.create_command_encoder(&Default::default());
        first.copy_buffer_to_buffer(&upload, 0, &self.params, 0, batch.params.len() as u64);
        let index = self.device.queue.submit([first].into_iter().chain(main).map(wgpu::CommandEncoder::finish));
        let index = self.device.check().and_then(|()| index.ok_or_else(|| self.device.fail("it refused some work")))?;
        // A failure to map shows when the range is asked for.
        upload.map_async(wgpu::MapMode::Write, .., drop);
        download.map_async(wgpu::MapMode::Read, ..RECEIPT_BYTES as u64 + bytes(batch.read), drop);
        self.device.count(|counters| {
            counters.submissions += 1;
            counters.dispatches += batch.dispatches as u64;
            counters.largest_submission = counters.largest_submission.max(batch.work);
        });
        self.frames[0].under_way = Some((index, batch));
        self.frames.swap(0, 1);
        Ok(())
    }

    /// Waits for a frame's submission, and takes its results. Metal reports one that it aborted as done.
    fn retire(&mut self, frame: usize) -> Result<()> {
        let Frame { download, under_way, .. } = &mut self.frames[frame];
        let Some((index, batch)) = under_way.take() else { return Ok(()) };
        self.device.wait(Some(index))?;
        let range = ..RECEIPT_BYTES as u64 + bytes(batch.read);
        let view = download.get_mapped_range(range).map_err(|error| self.device.fail(error))?;
        if view[..4] != batch.number.to_ne_bytes() {
            return Err(self.device.fail("it left some of its work undone"));
        }
        let values: &[f32] = bytemuck::cast_slice(&view[RECEIPT_BYTES..]);
        batch.readers.into_iter().for_each(|(lane, range)| self.fetched[lane].extend_from_slice(&values[range]));
        drop(view);
        download.unmap();
        Ok(())
    }
}
