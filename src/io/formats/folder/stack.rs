//! Many files of one frame each as one stack.

use std::ops::Range;
use std::path::{Path, PathBuf};

use super::names::name;
use crate::base::error::Result;
use crate::io::formats::frames::FrameFormat;
use crate::io::input::{Input, bad_file};
use crate::io::stacks::{checked_shape, reserve};
use crate::io::{Orientation, ScanFile, Stack};

/// Files are opened one at a time, since a scan has more of them than a process may hold open.
#[derive(Clone)]
pub(super) struct FolderStack {
    files: Vec<PathBuf>,
    shape: [usize; 3],
    sample_type: &'static str,
    packing: [usize; 2],
    pub orientation: Orientation,
}

fn open_one(file: &Path) -> Result<ScanFile> {
    let mut input = Input::open(file)?;
    // What is none of them most likely was a TIFF file, whose reader words the damage.
    FrameFormat::of(&mut input).unwrap_or_default().open(input)
}

impl FolderStack {
    /// Checks the header of every file. There must be at least one. Also returns the first file, and the angles if all state theirs.
    pub fn open(files: Vec<PathBuf>) -> Result<(Self, ScanFile, Option<Vec<f64>>)> {
        let first = open_one(&files[0])?;
        let [_, height, width] = first.data.shape();
        let shape = checked_shape(&files[0], &[files.len(), height, width].map(|axis| axis as u64))?;
        let (sample_type, packing) = (first.data.sample_type(), first.data.packing());
        let stack = Self { files, shape, sample_type, packing, orientation: first.orientations[0] };
        let angles = stack.files.iter().map(|file| Ok(stack.open_frame(file)?.1)).collect::<Result<Vec<_>>>()?;
        Ok((stack, first, angles.into_iter().collect()))
    }

    /// Flats and darks may have another type than the projections, but not another size.
    pub fn require_size_of(&self, other: &Self) -> Result<()> {
        if self.shape[1..] == other.shape[1..] { Ok(()) } else { Err(other.misfit(&self.files[0], self)) }
    }

    fn open_frame(&self, file: &Path) -> Result<(Box<dyn Stack>, Option<f64>)> {
        let ScanFile { data: frame, orientations, angle_of_frame, .. } = open_one(file)?;
        if orientations[0] != self.orientation {
            return Err(bad_file(
                file,
                format!("its Orientation tag differs from that of {}; save them alike", name(&self.files[0])),
            ));
        }
        let [pages, height, width] = frame.shape();
        if pages > 1 {
            return Err(bad_file(
                file,
                format!(
                    "it holds {pages} frames, where a folder needs one per file; give this file alone, or move it out"
                ),
            ));
        }
        if [height, width] != self.shape[1..] || frame.sample_type() != self.sample_type {
            return Err(self.misfit(file, frame.as_ref()));
        }
        Ok((frame, angle_of_frame))
    }

    fn misfit(&self, file: &Path, frame: &dyn Stack) -> crate::base::error::Error {
        let [found, wanted] =
            [frame, self].map(|it| format!("{} × {} {}", it.shape()[1], it.shape()[2], it.sample_type()));
        bad_file(
            file,
            format!("it is {found}, but {} is {wanted}; move the odd one out of the folder", name(&self.files[0])),
        )
    }
}

impl Stack for FolderStack {
    fn shape(&self) -> [usize; 3] {
        self.shape
    }

    fn rank(&self) -> usize {
        3
    }

    fn sample_type(&self) -> &'static str {
        self.sample_type
    }

    fn packing(&self) -> [usize; 2] {
        self.packing
    }

    fn reopen(&self) -> Option<Result<Box<dyn Stack>>> {
        Some(Ok(Box::new(self.clone())))
    }

    fn read(&mut self, frames: &[usize], rows: Range<usize>) -> Result<Vec<f32>> {
        let mut values = reserve(&self.files[0], self.shape, frames, &rows)?;
        for &frame in frames {
            values.extend(self.open_frame(&self.files[frame])?.0.read(&[0], rows.clone())?);
        }
        Ok(values)
    }
}
