//! Stacks that no one file holds.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use super::Stack;
use crate::base::error::Result;
use crate::base::observer::lock;

/// One frame that has one value everywhere.
pub(crate) struct Uniform {
    value: f32,
    size: [usize; 2],
}

impl Uniform {
    pub fn new(value: f64, size: [usize; 2]) -> Self {
        Self { value: value as f32, size }
    }
}

impl Stack for Uniform {
    fn shape(&self) -> [usize; 3] {
        [1, self.size[0], self.size[1]]
    }

    fn rank(&self) -> usize {
        3
    }

    fn sample_type(&self) -> &'static str {
        "f32"
    }

    fn read(&mut self, frames: &[usize], rows: Range<usize>) -> Result<Vec<f32>> {
        Ok(vec![self.value; frames.len() * rows.len() * self.size[1]])
    }
}

/// The frames of one or more stacks, which must be of one size.
pub(crate) struct Joined(pub Vec<Box<dyn Stack>>);

impl Stack for Joined {
    fn shape(&self) -> [usize; 3] {
        let [_, rows, bins] = self.0[0].shape();
        [self.0.iter().map(|stack| stack.shape()[0]).sum(), rows, bins]
    }

    fn rank(&self) -> usize {
        3
    }

    fn sample_type(&self) -> &'static str {
        "f32"
    }

    fn packing(&self) -> [usize; 2] {
        [1, self.0.iter().map(|stack| stack.packing()[1]).max().unwrap_or(1)]
    }

    fn read(&mut self, frames: &[usize], rows: Range<usize>) -> Result<Vec<f32>> {
        let (mut values, mut first) = (Vec::new(), 0);
        for stack in &mut self.0 {
            let own = first..first + stack.shape()[0];
            let some: Vec<usize> =
                frames.iter().filter(|frame| own.contains(frame)).map(|frame| frame - first).collect();
            values.extend(stack.read(&some, rows.clone())?);
            first = own.end;
        }
        Ok(values)
    }
}

/// Some columns of a stack.
pub(crate) struct Cropped {
    pub stack: Box<dyn Stack>,
    pub columns: Range<usize>,
}

impl Stack for Cropped {
    fn shape(&self) -> [usize; 3] {
        let [frames, rows, _] = self.stack.shape();
        [frames, rows, self.columns.len()]
    }

    fn rank(&self) -> usize {
        self.stack.rank()
    }

    fn sample_type(&self) -> &'static str {
        self.stack.sample_type()
    }

    fn packing(&self) -> [usize; 2] {
        self.stack.packing()
    }

    fn reopen(&self) -> Option<Result<Box<dyn Stack>>> {
        Some(self.stack.reopen()?.map(|stack| Box::new(Self { stack, columns: self.columns.clone() }) as _))
    }

    fn read(&mut self, frames: &[usize], rows: Range<usize>) -> Result<Vec<f32>> {
        let lines = self.stack.read(frames, rows)?;
        Ok(Vec::from_iter(lines.chunks(self.stack.shape()[2]).map(|line| &line[self.columns.clone()])).concat())
    }
}

/// Some frames of a stack that is shared. They rise.
pub(crate) struct Picked {
    pub stack: Arc<Mutex<Box<dyn Stack>>>,
    pub frames: Vec<usize>,
}

impl Stack for Picked {
    fn shape(&self) -> [usize; 3] {
        let [_, rows, bins] = lock(&self.stack).shape();
        [self.frames.len(), rows, bins]
    }

    fn rank(&self) -> usize {
        3
    }

    fn sample_type(&self) -> &'static str {
        lock(&self.stack).sample_type()
    }

    fn packing(&self) -> [usize; 2] {
        lock(&self.stack).packing()
    }

    fn read(&mut self, frames: &[usize], rows: Range<usize>) -> Result<Vec<f32>> {
        lock(&self.stack).read(&Vec::from_iter(frames.iter().map(|&frame| self.frames[frame])), rows)
    }
}
