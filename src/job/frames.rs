//! Writes a picture of each iterate, all on one grey scale.

use std::path::{Path, PathBuf};

use crate::base::array::Array;
use crate::base::error::{Error, Result};
use crate::base::messages::Fault;
use crate::io;

pub(crate) struct Frames {
    folder: PathBuf,
    pub window: (f32, f32),
}

fn is_frame(path: &Path) -> bool {
    let number = path.file_name().and_then(|name| name.to_str()?.strip_prefix("frame_")?.strip_suffix(".png"));
    number.is_some_and(|number| number.parse::<usize>().is_ok())
}

impl Frames {
    /// Makes the folder. Frames that it already holds are removed if `replace`, kept if `resume`, and else an error.
    pub fn create(folder: &Path, replace: bool, resume: bool) -> Result<Self> {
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
            if !replace {
                return Fault::HoldsFrames { path: folder.into() }.raise();
            }
            std::fs::remove_file(old).map_err(failed)?;
        }
        let frames = Self { folder: folder.into(), window: (0.0, 1.0) };
        io::check_writable(&frames.path(0)).map(|()| frames)
    }

    fn path(&self, k: usize) -> PathBuf {
        self.folder.join(format!("frame_{k:04}.png"))
    }

    /// A volume shows its middle slice.
    pub fn write(&self, k: usize, image: &Array) -> Result<()> {
        io::write_png(&self.path(k), image.shape3()[2], image.middle_slice(), self.window)
    }
}
