//! Writes a picture of each iterate, all on one grey scale.

use std::path::{Path, PathBuf};

use crate::base::array::Array;
use crate::base::error::{Error, Result};
use crate::io::{self, Gate, Kind};

pub(crate) struct Frames<'a> {
    gate: &'a Gate<'a>,
    folder: PathBuf,
    pub window: (f32, f32),
}

fn is_frame(path: &Path) -> bool {
    let number = path.file_name().and_then(|name| name.to_str()?.strip_prefix("frame_")?.strip_suffix(".png"));
    number.is_some_and(|number| number.parse::<usize>().is_ok())
}

impl<'a> Frames<'a> {
    /// Makes the folder. The frames of an earlier run are cleared away, unless this one is to `resume` it.
    pub fn create(folder: &Path, gate: &'a Gate<'a>, resume: bool) -> Result<Self> {
        let failed = |error| {
            Error::input(format!("cannot write frames to {}: {error}; choose another folder", folder.display()))
        };
        std::fs::create_dir_all(folder).map_err(failed)?;
        for old in folder
            .read_dir()
            .map_err(failed)?
            .flatten()
            .map(|entry| entry.path())
            .filter(|path| is_frame(path) && !resume)
        {
            gate.discard(&old, Kind::Picture)?;
        }
        let frames = Self { gate, folder: folder.into(), window: (0.0, 1.0) };
        gate.check_writable(frames.path(0)).map(|()| frames)
    }

    fn path(&self, k: usize) -> PathBuf {
        self.folder.join(format!("frame_{k:04}.png"))
    }

    /// A volume shows its middle slice.
    pub fn write(&self, k: usize, image: &Array) -> Result<()> {
        io::write_png(self.gate, &self.path(k), image.shape3()[2], image.middle_slice(), self.window)
    }
}
