//! The backend as one solve sees it: it records commands, and hands them in when it must know a result.

use std::cell::{Cell, RefCell};
use std::sync::{Arc, Mutex};

use bytemuck::Pod;

use super::adapter::Adapter;
use super::commands::{Command, Dispatch, Place};
use super::crew::{Crew, Until};
use super::device::{Counters, Device, Limits};
use super::pool::{Pool, Seat};
use super::queue::{Queue, TRANSFER};
use super::shader::{Header, Shader, params_of};
use crate::base::error::Result;
use crate::base::observer::lock;
use crate::base::profile::Profile;

/// A submission has room for this many of one lane's largest dispatches, so that lanes can share them.
const LARGEST_PER_SUBMISSION: u64 = 4;
const MOST_RECORDED: usize = 512;
/// Results of reductions wait in a ring of this many slots until they are read.
pub(super) const SLOTS: usize = 1 << 15;
pub(super) const MOST_REDUCING_GROUPS: usize = 1024;

#[derive(Default)]
struct Recorded {
    commands: Vec<Command>,
    work: u64,
    written: usize,
}

/// A lane's place in its crew, which it leaves however it ends.
struct Member {
    crew: Arc<Crew>,
    lane: usize,
}

impl Drop for Member {
    fn drop(&mut self) {
        self.crew.leave(self.lane);
    }
}

pub(crate) struct Gpu {
    member: Member,
    recorded: RefCell<Recorded>,
    /// Whether this iteration has waited for the device.
    has_waited: Cell<bool>,
    /// The ring of sums, and the sums of a reduction's workgroups.
    pub(super) sums: [Seat; 2],
    pub(super) next_slot: Cell<usize>,
    /// Fill the bindings that a call does not use: one to read, one to write.
    pub(super) unused: [wgpu::Buffer; 2],
    pool: Arc<Mutex<Pool>>,
    device: Arc<Device>,
}

impl Gpu {
    /// A lane that has the device to itself.
    pub(super) fn unchecked(adapter: &Adapter, limits: Limits) -> Result<Self> {
        let device = Arc::new(Device::open(adapter, limits)?);
        let queue = Arc::new(Mutex::new(Queue::new(Arc::clone(&device))?));
        let unused = || device.create(16, wgpu::BufferUsages::STORAGE, false);
        let crew = Arc::new(Crew::new(queue, [1, 1], limits.work_per_submission));
        Self::join(Member { crew, lane: 0 }, [unused()?, unused()?], Arc::default(), Arc::clone(&device))
    }

    fn join(member: Member, unused: [wgpu::Buffer; 2], pool: Arc<Mutex<Pool>>, device: Arc<Device>) -> Result<Self> {
        let take = |slots: usize| lock(&pool).take(&device, 4 * slots, [member.lane, member.crew.seats]);
        let sums = [take(SLOTS)?, take(MOST_REDUCING_GROUPS)?];
        Ok(Self {
            member,
            recorded: RefCell::default(),
            has_waited: Cell::new(false),
            sums,
            next_slot: Cell::new(0),
            unused,
            pool,
            device,
        })
    }

    /// Lanes on the same device that share their dispatches, with arrays that have `seats` for that many or more. Each must
    /// be used on a thread of its own, and dropped when it is done.
    pub fn crew(&self, lanes: usize, seats: usize) -> Result<Vec<Self>> {
        let queue = Arc::clone(&self.member.crew.queue);
        let crew = Arc::new(Crew::new(queue, [lanes, seats], self.limits().work_per_submission));
        let members = (0..lanes).map(|lane| Member { crew: Arc::clone(&crew), lane });
        members.map(|member| Self::join(member, self.unused.clone(), self.pool.clone(), self.device.clone())).collect()
    }

    pub fn limits(&self) -> Limits {
        self.device.limits
    }

    pub fn counters(&self) -> Counters {
        *lock(&self.device.counters)
    }

    /// Times every later command, which slows them.
    pub fn profile(&self) -> Profile {
        self.device.profile.get_or_init(Profile::default).clone()
    }

    /// Comes between tasks, and frees the arrays that the last one did not use.
    pub fn tidy(&self) {
        lock(&self.pool).next_task();
    }

    /// How many bytes of those `wanted` there are for arrays.
    pub fn room(&self, wanted: u64) -> u64 {
        lock(&self.pool).room(&self.device, wanted)
    }

    #[cfg(test)]
    pub fn lose_device(&self) {
        self.device.handle.destroy();
    }

    /// Room for `length` values, which may hold anything.
    pub(super) fn seat(&self, length: usize) -> Result<Seat> {
        let take = || lock(&self.pool).take(&self.device, length, [self.member.lane, self.member.crew.seats]);
        // What is recorded keeps freed arrays alive.
        take().or_else(|_| self.hand_in(Until::Done).and_then(|_| take()))
    }

    pub(super) fn constants(&self, values: &[impl Pod]) -> Result<wgpu::Buffer> {
        lock(&self.pool).table(&self.device, bytemuck::cast_slice(values))
    }

    pub(super) fn hand_in(&self, until: Until) -> Result<Vec<f32>> {
        let fetched = self.member.crew.hand_in(self.member.lane, self.recorded.take().commands, until);
        self.device.check().map(|()| fetched)
    }

    /// A fault shows at the next read.
    pub(super) fn record(&self, command: Command) {
        let (work, written) = match &command {
            Command::Dispatch(dispatch) => (dispatch.work, 0),
            Command::Write { values, .. } => (0, values.len()),
            _ => (0, 0),
        };
        let is_full = |recorded: &Recorded| {
            recorded.commands.len() >= MOST_RECORDED
                || recorded.work + work > self.limits().work_per_submission
                || recorded.written + written > TRANSFER
        };
        if is_full(&self.recorded.borrow()) {
            drop(self.hand_in(Until::Submitted));
        }
        let recorded = &mut *self.recorded.borrow_mut();
        recorded.commands.push(command);
        (recorded.work, recorded.written) = (recorded.work + work, recorded.written + written);
    }

    /// Waits for the device, and returns the values of some `(place, length)`, one after the other.
    pub(super) fn fetch(&self, ranges: impl Iterator<Item = (Place, usize)>) -> Result<Vec<f32>> {
        let lane = self.member.lane;
        self.has_waited.set(true);
        for ((buffer, first), length) in ranges {
            let read = |done: usize| Command::Read {
                from: (buffer.clone(), first + done),
                length: TRANSFER.min(length - done),
                lane,
            };
            self.recorded.borrow_mut().commands.extend((0..length).step_by(TRANSFER).map(read));
        }
        self.hand_in(Until::Submitted)
    }

    pub(super) fn keep_pace(&self) -> Result<()> {
        let is_paced = self.has_waited.replace(false) && self.member.crew.seats == 1;
        if is_paced { Ok(()) } else { self.hand_in(Until::InStep).map(drop) }
    }

    /// For the estimate of the traffic.
    pub(super) fn cover(&self, values: usize) {
        self.device.count(|counters| counters.bytes_covered += 4 * values as u64);
    }

    /// One dispatch, whose bindings from 1 on are `buffers`. `work` is in voxel-views.
    pub(super) fn dispatch_whole<S: Shader>(
        &self,
        shader: S,
        header: Header,
        buffers: &[&wgpu::Buffer],
        groups: [u32; 2],
        work: u64,
    ) {
        let (params, buffers) = (params_of(shader, header), buffers.iter().copied().cloned().collect());
        self.record(Command::Dispatch(Dispatch {
            name: S::NAME,
            source: S::SOURCE,
            buffers,
            groups,
            params,
            lanes: 1,
            work,
        }));
    }

    /// The same in as many dispatches as the limits ask for.
    pub(super) fn dispatch(
        &self,
        shader: impl Shader,
        header: Header,
        buffers: &[&wgpu::Buffer],
        groups: usize,
        work: usize,
    ) {
        let (Limits { groups_per_axis, work_per_submission, .. }, each) =
            (self.limits(), work.div_ceil(groups.max(1)).max(1) as u64);
        let most = (work_per_submission / LARGEST_PER_SUBMISSION / each).clamp(1, u32::MAX.into()) as u32;
        let mut first_group = 0;
        while first_group < groups as u32 {
            let some = most.min(groups as u32 - first_group);
            let shape = [some.min(groups_per_axis), (some / groups_per_axis).clamp(1, groups_per_axis)];
            self.dispatch_whole(
                shader,
                Header { first_group, ..header },
                buffers,
                shape,
                each * u64::from(shape[0] * shape[1]),
            );
            first_group += shape[0] * shape[1];
        }
    }
}
