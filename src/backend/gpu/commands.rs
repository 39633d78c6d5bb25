//! What a lane asks of the device, and how the like requests of several lanes become one.

use std::collections::VecDeque;

/// A buffer, and the number of a value in it.
pub(super) type Place = (wgpu::Buffer, usize);

pub(super) struct Dispatch {
    pub name: &'static str,
    pub source: &'static str,
    /// Bound from 1 on.
    pub buffers: Vec<wgpu::Buffer>,
    pub groups: [u32; 2],
    /// The uniforms of each lane.
    pub params: Vec<u8>,
    pub lanes: u32,
    /// In voxel-views.
    pub work: u64,
}

/// Lengths are in values.
pub(super) enum Command {
    Dispatch(Dispatch),
    Copy { from: Place, to: Place, length: usize },
    Clear { to: Place, length: usize },
    Write { to: Place, values: Vec<f32> },
    Read { from: Place, length: usize, lane: usize },
}

impl Dispatch {
    fn is_like(&self, other: &Self) -> bool {
        self.name == other.name && self.groups == other.groups && self.buffers == other.buffers
    }
}

fn next_dispatch(list: &VecDeque<Command>) -> Option<&Dispatch> {
    if let Some(Command::Dispatch(dispatch)) = list.front() { Some(dispatch) } else { None }
}

/// One list that keeps the order of each lane's. Like dispatches are joined, up to `most_work`.
pub(super) fn merged(mut lists: Vec<VecDeque<Command>>, most_work: u64) -> Vec<Command> {
    let mut all = Vec::new();
    loop {
        for list in &mut lists {
            while next_dispatch(list).is_none() {
                let Some(command) = list.pop_front() else { break };
                all.push(command);
            }
        }
        // A lane that has more to do goes first, so that it catches up with the others.
        let longest = (0..lists.len()).max_by_key(|&lane| lists[lane].len());
        let Some(Command::Dispatch(mut joined)) = longest.and_then(|lane| lists[lane].pop_front()) else { return all };
        for (_, list) in lists.iter_mut().enumerate().filter(|&(lane, _)| Some(lane) != longest) {
            if next_dispatch(list).is_some_and(|next| next.is_like(&joined))
                && let Some(Command::Dispatch(mut next)) = list.pop_front()
            {
                if joined.work + next.work > most_work {
                    all.push(Command::Dispatch(std::mem::replace(&mut joined, next)));
                } else {
                    joined.params.append(&mut next.params);
                    (joined.lanes, joined.work) = (joined.lanes + 1, joined.work + next.work);
                }
            }
        }
        all.push(Command::Dispatch(joined));
    }
}
