//! Stacks that no one file holds.

use std::ops::Range;

use super::Stack;
use crate::base::error::Result;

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
