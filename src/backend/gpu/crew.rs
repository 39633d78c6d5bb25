//! Solves that share the device's dispatches. Each runs on a thread of its own, in a *lane*, and knows nothing of the others.
//! Once every lane has handed in its commands, the last one to do so merges and submits them.

use std::collections::VecDeque;
use std::sync::{Arc, Condvar, Mutex, PoisonError};

use super::commands::{Command, merged};
use super::queue::Queue;
use crate::base::observer::lock;

/// What a lane waits for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Until {
    /// Its commands are submitted, and what they read has arrived.
    Submitted,
    /// Every other lane has ended an iteration too. Lanes that have gone different ways are then in step again.
    InStep,
    Done,
}

enum Lane {
    Busy,
    Waiting(Vec<Command>, Until),
    Served(Vec<f32>),
    Gone,
}

pub(super) struct Crew {
    pub queue: Arc<Mutex<Queue>>,
    /// How many lanes its arrays have room for.
    pub seats: usize,
    most_work: u64,
    lanes: Mutex<Vec<Lane>>,
    served: Condvar,
}

impl Crew {
    pub fn new(queue: Arc<Mutex<Queue>>, [lanes, seats]: [usize; 2], most_work: u64) -> Self {
        let lanes = Mutex::new((0..lanes).map(|_| Lane::Busy).collect());
        Self { queue, seats, most_work, lanes, served: Condvar::new() }
    }

    /// Returns the values that the commands read. The device keeps any fault.
    pub fn hand_in(&self, lane: usize, commands: Vec<Command>, until: Until) -> Vec<f32> {
        let mut lanes = lock(&self.lanes);
        lanes[lane] = Lane::Waiting(commands, until);
        self.serve(&mut lanes);
        let is_waiting = |lanes: &mut Vec<Lane>| matches!(lanes[lane], Lane::Waiting(..));
        let mut lanes = self.served.wait_while(lanes, is_waiting).unwrap_or_else(PoisonError::into_inner);
        if let Lane::Served(values) = std::mem::replace(&mut lanes[lane], Lane::Busy) { values } else { Vec::new() }
    }

    pub fn leave(&self, lane: usize) {
        let mut lanes = lock(&self.lanes);
        lanes[lane] = Lane::Gone;
        self.serve(&mut lanes);
    }

    fn serve(&self, lanes: &mut [Lane]) {
        let (mut lists, mut wishes) = (Vec::new(), Vec::new());
        if lanes.iter().any(|lane| matches!(lane, Lane::Busy | Lane::Served(_))) {
            return;
        }
        for lane in lanes.iter_mut() {
            if let Lane::Waiting(commands, until) = lane {
                lists.push(VecDeque::from(std::mem::take(commands)));
                wishes.push(*until);
            }
        }
        let mut queue = lock(&self.queue);
        drop(queue.run(merged(lists, self.most_work), wishes.contains(&Until::Done)));
        let are_in_step = wishes.iter().all(|&until| until == Until::InStep);
        for (lane, fetched) in lanes.iter_mut().zip(&mut queue.fetched) {
            if matches!(lane, Lane::Waiting(_, until) if are_in_step || *until != Until::InStep) {
                *lane = Lane::Served(std::mem::take(fetched));
            }
        }
        self.served.notify_all();
    }
}
