//! Shows the observer the slices of a tile while it is solved.

use std::sync::atomic::{AtomicBool, Ordering};

use super::Executor;
use crate::base::error::Result;
use crate::base::history::Iteration;
use crate::base::observer::Progress;
use crate::plan::Tile;
use crate::solver::driver::Watcher;

pub(super) struct Follower<'a> {
    pub executor: &'a Executor<'a>,
    pub tile: &'a Tile,
    pub abandoned: &'a AtomicBool,
    /// The last iteration of a solve that this one carries on.
    pub earlier: Option<Iteration>,
}

impl Watcher for Follower<'_> {
    fn wants_image(&self, k: usize) -> bool {
        let Executor { plan, resources, frames, .. } = self.executor;
        let has_middle =
            self.tile.kept.contains(&(plan.slices.first_row / plan.slices.rows_each + plan.slices.middle()));
        let is_wanted = (frames.is_some() && has_middle)
            || resources.log.observer.wants_image(k + self.earlier.map_or(0, |earlier| earlier.k));
        is_wanted && plan.volume().is_none()
    }

    fn should_stop(&self) -> bool {
        self.executor.resources.log.observer.should_stop() || self.abandoned.load(Ordering::Relaxed)
    }

    fn iteration(&mut self, iteration: &Iteration, image: Option<&[f32]>) -> Result<bool> {
        if self.earlier.is_some() && iteration.k == 0 {
            return Ok(true);
        }
        let Self { executor: Executor { plan, resources, frames, .. }, tile, .. } = *self;
        let iteration = self.earlier.map_or(*iteration, |last| iteration.after(last));
        self.executor.reach(tile, plan.share_after(iteration, tile, self.executor.choices));
        for slice in tile.kept.clone().take(if plan.volume().is_some() { 1 } else { usize::MAX }) {
            let rows = self.executor.rows_of_run(tile, slice);
            let part = |image: &[f32]| {
                let length = image.len() / tile.solved.len();
                plan.crop.result(image[(slice - tile.solved.start) * length..][..length].to_vec())
            };
            let image = image.map(part).transpose()?;
            let frames = frames.filter(|_| rows[0] == plan.slices.rows_of(plan.slices.middle()).start);
            if let Some((frames, image)) = frames.zip(image.as_ref()) {
                frames.write(iteration.k, image)?;
            }
            resources.log.observer.iteration(&Progress { rows, iteration, image: image.as_ref() });
        }
        Ok(!self.should_stop())
    }
}
