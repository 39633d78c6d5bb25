//! Shows the observer each slice of a slab while it is solved.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};

use super::frames::Frames;
use super::plan::Plan;
use super::slabs::Slab;
use crate::base::error::Result;
use crate::base::history::Iteration;
use crate::base::observer::{Observer, Progress};
use crate::solver::driver::Watcher;

pub(super) struct Follower<'a> {
    pub plan: &'a Plan,
    pub observer: &'a dyn Observer,
    pub slab: &'a Slab,
    pub frames: Option<&'a Frames<'a>>,
    pub abandoned: &'a AtomicBool,
    /// The last iteration of a solve that this one carries on.
    pub earlier: Option<Iteration>,
}

impl Follower<'_> {
    /// The number within the slab of each slice in some of its rows.
    pub fn places(&self, rows: &Range<usize>) -> Range<usize> {
        let place = |row: usize| (row - self.slab.solved.start) / self.plan.slices.rows_each;
        place(rows.start)..place(rows.end)
    }

    /// The detector rows of the slice with that number.
    pub fn rows(&self, place: usize) -> [usize; 2] {
        [place, place + 1].map(|place| self.slab.solved.start + place * self.plan.slices.rows_each)
    }

    /// Its values, out of the slab's image.
    pub fn slice(&self, image: &[f32], place: usize) -> Vec<f32> {
        let length = image.len() / self.places(&self.slab.solved).len();
        image[place * length..][..length].to_vec()
    }

    pub fn counted_on(&self, iteration: Iteration) -> Iteration {
        self.earlier.map_or(iteration, |last| iteration.after(last))
    }
}

impl Watcher for Follower<'_> {
    fn wants_image(&self, k: usize) -> bool {
        self.frames.is_some() || self.observer.wants_image(k + self.earlier.map_or(0, |earlier| earlier.k))
    }

    fn should_stop(&self) -> bool {
        self.observer.should_stop() || self.abandoned.load(Ordering::Relaxed)
    }

    fn iteration(&mut self, iteration: &Iteration, image: Option<&[f32]>) -> Result<bool> {
        if self.earlier.is_some() && iteration.k == 0 {
            return Ok(true);
        }
        let (plan, observer, iteration) = (self.plan, self.observer, &self.counted_on(*iteration));
        for place in self.places(&self.slab.kept) {
            let (rows, image) =
                (self.rows(place), image.map(|image| plan.crop.result(self.slice(image, place))).transpose()?);
            let frames = self.frames.filter(|_| rows[0] == plan.slices.rows_of(plan.slices.middle()).start);
            if let Some((frames, image)) = frames.zip(image.as_ref()) {
                frames.write(iteration.k, image)?;
            }
            observer.iteration(&Progress { rows, iteration: *iteration, image: image.as_ref() });
        }
        Ok(!self.should_stop())
    }
}
