//! The time that a job has left, from the work that its tiles should take and the pace so far.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::time::Instant;

use crate::base::observer::{Observer, lock};

/// The pace that was expected counts as much as this share of the work, done at it, or as so many seconds if they are fewer.
const TRUST: [f64; 2] = [0.2, 8.0];

pub(super) struct Clock {
    started: Instant,
    /// By a tile's first kept slice: the seconds that it should take, and the share of it that is done.
    tiles: Mutex<BTreeMap<usize, [f64; 2]>>,
    /// The seconds of the volumes that are still to come, in a time series.
    later: f64,
}

impl Clock {
    pub fn start(tiles: impl Iterator<Item = (usize, f64)>, later_volumes: usize) -> Self {
        let tiles = BTreeMap::from_iter(tiles.map(|(first, seconds)| (first, [seconds, 0.0])));
        let later = later_volumes as f64 * tiles.values().map(|tile| tile[0]).sum::<f64>();
        Self { started: Instant::now(), tiles: Mutex::new(tiles), later }
    }

    /// Tells the observer. A second attempt at a tile takes nothing back.
    pub fn reach(&self, tile: usize, share: f64, observer: &dyn Observer) {
        let mut tiles = lock(&self.tiles);
        tiles.entry(tile).and_modify(|tile| tile[1] = tile[1].max(share));
        let [all, done] = tiles.values().fold([0.0; 2], |[all, done], [own, share]| [all + own, done + own * share]);
        drop(tiles);
        let assumed = (TRUST[0] * all).clamp(f64::MIN_POSITIVE, TRUST[1]);
        let pace = (self.started.elapsed().as_secs_f64() + assumed) / (done + assumed);
        observer.time_left(pace * (all - done + self.later));
    }
}
