//! Stacks whose axes are stored in another order, or backwards.

use std::ops::Range;
use std::path::Path;

use super::{Stack, reserve};
use crate::base::error::Result;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Orientation {
    /// The stored axis of the frames, of the rows and of the columns.
    pub axes: [usize; 3],
    /// Whether the rows, and the columns, then run backwards.
    pub flips: [bool; 2],
}

impl Default for Orientation {
    fn default() -> Self {
        Self::of([0, 1, 2])
    }
}

impl Orientation {
    pub const fn of(axes: [usize; 3]) -> Self {
        Self { axes, flips: [false; 2] }
    }

    /// From the names that the stored axes have, and those of the frames, the rows and the columns.
    pub(in crate::io) fn by_names<T: PartialEq>(stored: &[T], wanted: [T; 3]) -> Option<Self> {
        let [frames, rows, columns] = wanted.map(|name| stored.iter().position(|other| *other == name));
        Some(Self::of([frames?, rows?, columns?])).filter(|_| stored.len() == 3)
    }

    pub(in crate::io) fn keeping_order(self) -> Self {
        if self.axes[0] == 0 { self } else { Self::default() }
    }

    pub(in crate::io) fn describe(self) -> Option<String> {
        let steps = [
            (self.axes[0] != 0, "putting the frames first"),
            (self.axes[1] > self.axes[2], "swapping rows with columns"),
            (self.flips[0], "reversing the rows"),
            (self.flips[1], "reversing the columns"),
        ];
        let steps: Vec<&str> = steps.into_iter().filter(|step| step.0).map(|step| step.1).collect();
        (!steps.is_empty()).then(|| format!("the file says how its axes lie: {}", steps.join(", ")))
    }

    pub fn apply(self, stack: Box<dyn Stack>) -> Box<dyn Stack> {
        if self == Self::default() { stack } else { Box::new(Oriented { stack, orientation: self }) }
    }
}

struct Oriented {
    stack: Box<dyn Stack>,
    orientation: Orientation,
}

impl Stack for Oriented {
    fn shape(&self) -> [usize; 3] {
        self.orientation.axes.map(|axis| self.stack.shape()[axis])
    }

    fn rank(&self) -> usize {
        self.stack.rank()
    }

    fn sample_type(&self) -> &'static str {
        self.stack.sample_type()
    }

    /// The last stored axis is always read whole.
    fn packing(&self) -> [usize; 2] {
        let ([first, second], [frames, rows, _]) = (self.stack.packing(), self.orientation.axes);
        [frames, rows].map(|axis| [first, second, self.stack.shape()[2]][axis])
    }

    fn reopen(&self) -> Option<Result<Box<dyn Stack>>> {
        Some(self.stack.reopen()?.map(|stack| self.orientation.apply(stack)))
    }

    fn read(&mut self, frames: &[usize], rows: Range<usize>) -> Result<Vec<f32>> {
        let (shape @ [_, height, width], Orientation { axes, flips }) = (self.shape(), self.orientation);
        let mut values = reserve(Path::new("the scan"), shape, frames, &rows)?;
        values.resize(frames.len() * rows.len() * width, 0.0);
        let stored = |range: Range<usize>, length: usize, is_flipped: bool| {
            Vec::from_iter(range.map(|at| if is_flipped { length - 1 - at } else { at }))
        };
        let wanted = [frames.to_vec(), stored(rows.clone(), height, flips[0]), stored(0..width, width, flips[1])];
        // For each stored axis, the indices to read and how far apart they land.
        let [first, second, third] = [0, 1, 2].map(|stored| {
            let axis = axes.iter().position(|&axis| axis == stored).unwrap_or(stored);
            (&wanted[axis], [rows.len() * width, width, 1][axis])
        });
        let Some((&low, &high)) = second.0.iter().min().zip(second.0.iter().max()) else { return Ok(values) };
        let length = self.stack.shape()[2];
        for (i, &plane) in first.0.iter().enumerate() {
            let block = self.stack.read(&[plane], low..high + 1)?;
            for (j, line) in second.0.iter().map(|line| &block[(line - low) * length..][..length]).enumerate() {
                let start = i * first.1 + j * second.1;
                third.0.iter().enumerate().for_each(|(k, &at)| values[start + k * third.1] = line[at]);
            }
        }
        Ok(values)
    }
}
