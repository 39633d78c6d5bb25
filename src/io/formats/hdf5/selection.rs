//! Some of the frames of a dataset, as a stack of their own.

use std::ops::Range;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::dataset::Hdf5Stack;
use crate::base::error::Result;
use crate::io::Stack;
use crate::io::stacks::reserve;

pub(super) struct Selection {
    pub path: PathBuf,
    pub whole: Arc<Mutex<Hdf5Stack>>,
    /// Ascending.
    pub frames: Vec<usize>,
}

impl Selection {
    fn whole(&self) -> MutexGuard<'_, Hdf5Stack> {
        self.whole.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Stack for Selection {
    fn shape(&self) -> [usize; 3] {
        let [_, height, width] = self.whole().shape();
        [self.frames.len(), height, width]
    }

    fn rank(&self) -> usize {
        3
    }

    fn sample_type(&self) -> &'static str {
        self.whole().sample_type()
    }

    fn packing(&self) -> [usize; 2] {
        self.whole().packing()
    }

    fn reopen(&self) -> Option<Result<Box<dyn Stack>>> {
        let with =
            |whole| Self { path: self.path.clone(), whole: Arc::new(Mutex::new(whole)), frames: self.frames.clone() };
        Some(self.whole().twin().map(|whole| Box::new(with(whole)) as _))
    }

    fn read(&mut self, frames: &[usize], rows: Range<usize>) -> Result<Vec<f32>> {
        reserve(&self.path, self.shape(), frames, &(0..0))?;
        let frames: Vec<usize> = frames.iter().map(|&frame| self.frames[frame]).collect();
        self.whole().read(&frames, rows)
    }
}
