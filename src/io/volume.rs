//! Cuts through a volume on disk, of any size.

use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use super::{Origin, Stack, open};
use crate::base::array::Array;
use crate::base::error::{Error, Result};
use crate::base::messages::Fault;
use crate::base::observer::lock;
use crate::base::statistics::variance;

/// More than any screen shows.
const MOST_VALUES: usize = 1 << 25;
/// From this step on, it is quicker to read the rows one by one.
const SPARSE: usize = 4;
/// Shares of variances. Distant slices differ by this much of their own, and one profile changes by this much of the other.
const DISTINCT: f64 = 0.1;
const ALIKE: f64 = 0.055;

/// Every `step`-th row and column of a rectangle. Rows come first.
#[derive(Clone, Copy, Debug, Deserialize)]
pub struct Region {
    start: [usize; 2],
    end: [usize; 2],
    step: [usize; 2],
}

impl Region {
    fn check(self, size: [usize; 2]) -> Result<()> {
        let fits = |axis: usize| {
            self.start[axis] < self.end[axis]
                && self.end[axis] <= size[axis]
                && (1..=1 << 24).contains(&self.step[axis])
        };
        match fits(0) && fits(1) && self.indices(0).len() * self.indices(1).len() <= MOST_VALUES {
            true => Ok(()),
            false => Err(Error::input(format!(
                "the region is too large, or lies outside the image of {} × {}",
                size[0], size[1]
            ))),
        }
    }

    fn indices(self, axis: usize) -> impl ExactSizeIterator<Item = usize> + Clone {
        (self.start[axis]..self.end[axis]).step_by(self.step[axis])
    }

    /// The mean of each block of one of the images in memory, so that noise looks as it should when it is shrunk.
    pub fn of(self, images: &Array, index: usize) -> Result<Vec<f32>> {
        let [_, height, width] = images.shape3();
        self.check([height, width])?;
        let image =
            images.values().chunks(height * width).nth(index).ok_or_else(|| Error::input("there is no such image"))?;
        let block = |axis: usize, first: usize| first..self.end[axis].min(first + self.step[axis]);
        let mean = |row: usize, column: usize| {
            let values = block(0, row).flat_map(|row| &image[row * width..][block(1, column)]);
            let (sum, count) = values
                .filter(|value| !value.is_nan())
                .fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
            sum / count
        };
        Ok(self.indices(0).flat_map(|row| self.indices(1).map(move |column| mean(row, column))).collect())
    }
}

/// What tells a file from one that has taken its place.
fn stamp(path: &Path) -> Option<(SystemTime, u64)> {
    path.metadata().ok().and_then(|file| Some((file.modified().ok()?, file.len())))
}

/// Whether the frames are slices of an object, and not views of it. As a sample turns, the profile of its views changes across
/// the axis and stays along it. From slice to slice, both profiles change.
fn holds_slices(stack: &mut dyn Stack) -> Result<bool> {
    let [frames, rows, columns] = stack.shape();
    let mut frame = |tenths: usize| stack.read_part(&[frames * tenths / 10], 0..rows, 0..columns);
    let (mut last, mut sums) = (frame(1)?, [0.0; 4]);
    for tenths in [3, 5, 7, 9] {
        let next = frame(tenths)?;
        let change = Vec::from_iter(next.iter().zip(&last).map(|(a, b)| a - b));
        let mut profiles = [vec![0.0; rows], vec![0.0; columns]];
        for (at, value) in change.iter().enumerate() {
            profiles[0][at / columns] += value / columns as f32;
            profiles[1][at % columns] += value / rows as f32;
        }
        // A variance leaves out a change of brightness.
        sums.iter_mut()
            .zip([&next, &change, &profiles[0], &profiles[1]])
            .for_each(|(sum, values)| *sum += variance(values.iter().copied()));
        last = next;
    }
    let [own, change, down, across] = sums;
    Ok(change > DISTINCT * own && down.min(across) > ALIKE * down.max(across))
}

/// A volume on disk, of any size, or a time series of them.
#[derive(Serialize)]
pub struct Volume {
    name: String,
    format: &'static str,
    /// Of one volume.
    shape: [usize; 3],
    volumes: usize,
    sample_type: &'static str,
    voxel_size: Option<f64>,
    /// Each edge of a voxel over the last, which is `voxel_size`.
    edges: [f64; 3],
    unit: Option<String>,
    warnings: Vec<String>,
    /// Whether the file says or suggests that it holds slices, and not views.
    pub is_likely: bool,
    /// Whether it has a record of how tomogrid made it.
    pub is_recorded: bool,
    #[serde(skip)]
    pub(crate) origin: Option<Origin>,
    #[serde(skip)]
    opened: (PathBuf, Option<(SystemTime, u64)>),
    #[serde(skip)]
    stack: Mutex<Box<dyn Stack>>,
    /// The value of the integer 0, and the step to the next.
    #[serde(skip)]
    scale: (f64, f64),
}

impl Volume {
    /// `dataset` names an array in an HDF5 file.
    pub fn open(path: &Path, dataset: Option<&str>) -> Result<Self> {
        let opened = (path.into(), stamp(path));
        let mut file = open(path, dataset)?;
        let (metadata, sample_type, [frames, rows, columns]) =
            (file.metadata, file.data.sample_type(), file.data.shape());
        let is_bare = file.angles.is_none() && file.flats.is_none() && file.source.is_none() && !file.is_from_scanner;
        // MRC holds bytes in a wider type.
        let asked = metadata.origin.as_ref().and_then(|origin| origin.settings.get("dtype")?.as_str());
        let is_of_bytes = asked.unwrap_or(sample_type) == "u8";
        let step = |[low, high]: [f64; 2]| [low, (high - low) / if is_of_bytes { 255.0 } else { 65535.0 }];
        let (volumes, [deep, down]) = (file.volumes.unwrap_or(1), metadata.stretch.unwrap_or([1.0; 2]));
        let is_square = rows == columns;
        Ok(Self {
            name: path.display().to_string(),
            format: file.format,
            shape: [frames / volumes, rows, columns],
            volumes,
            sample_type,
            voxel_size: metadata.voxel.as_ref().map(|voxel| voxel.length),
            edges: [deep, down, 1.0],
            warnings: file.warnings,
            is_likely: metadata.origin.is_some()
                || metadata.range.is_some()
                || (is_bare && is_square && sample_type == "f32")
                || (is_bare
                    && (is_square || metadata.voxel.is_some())
                    && holds_slices(&mut *file.data).unwrap_or(false)),
            is_recorded: metadata.origin.is_some(),
            origin: metadata.origin,
            opened,
            stack: Mutex::new(file.data),
            scale: metadata.range.map(step).or(metadata.calibration).unwrap_or([0.0, 1.0]).into(),
            unit: metadata.voxel.and_then(|voxel| voxel.unit),
        })
    }

    /// Where it was opened.
    pub fn path(&self) -> &Path {
        &self.opened.0
    }

    /// Whether another file has taken its place.
    pub fn is_replaced(&self) -> bool {
        stamp(self.path()).is_some_and(|now| Some(now) != self.opened.1)
    }

    /// Whether their voxels pair up.
    pub(crate) fn is_shaped_like(&self, other: &Self) -> bool {
        (self.shape, self.volumes) == (other.shape, other.volumes)
    }

    /// Some rows of some slices, at some columns.
    fn pick(&self, slices: &[usize], part: Region, values: &mut Vec<f32>) -> Result<()> {
        // Locked for a few slices at a time, so that several cuts can be read side by side.
        let (mut stack, columns) = (lock(&self.stack), part.start[1]..part.end[1]);
        let mut keep = |line: &[f32]| values.extend(line.iter().step_by(part.step[1]));
        if part.step[0] >= SPARSE && stack.packing() == [1, 1] {
            return part
                .indices(0)
                .try_for_each(|row| stack.read_part(slices, row..row + 1, columns.clone()).map(|line| keep(&line)));
        }
        let block = stack.read_part(slices, part.start[0]..part.end[0], columns.clone())?;
        block
            .chunks(block.len() / slices.len())
            .flat_map(|plane| plane.chunks(columns.len()).step_by(part.step[0]))
            .for_each(keep);
        Ok(())
    }

    /// A region of the cut across `axis`, in the result's units. It ends early once it is no longer `wanted`.
    pub fn cut(
        &self,
        volume: usize,
        axis: usize,
        index: usize,
        region: Region,
        wanted: &dyn Fn() -> bool,
    ) -> Result<Vec<f32>> {
        let ([slices, rows, columns], mut values) = (self.shape, Vec::new());
        if volume >= self.volumes || self.shape.get(axis).is_none_or(|&length| index >= length) {
            return Err(Error::input("the cut lies outside the volume"));
        }
        region.check([[rows, columns], [slices, columns], [slices, rows]][axis])?;
        let Region { start: [_, start], end: [_, end], step: [_, step] } = region;
        let first = volume * slices;
        let (mut slices, part) = match axis {
            0 => (vec![index], region),
            1 => {
                (region.indices(0).collect(), Region { start: [index, start], end: [index + 1, end], step: [1, step] })
            }
            _ => {
                (region.indices(0).collect(), Region { start: [start, index], end: [end, index + 1], step: [step, 1] })
            }
        };
        slices.iter_mut().for_each(|slice| *slice += first);
        let [packed, _] = lock(&self.stack).packing();
        for together in slices.chunk_by(|a, b| a / packed == b / packed) {
            if !wanted() {
                return Fault::Interrupted.raise();
            }
            self.pick(together, part, &mut values)?;
        }
        Ok(values.into_iter().map(|value| (self.scale.0 + self.scale.1 * f64::from(value)) as f32).collect())
    }
}
