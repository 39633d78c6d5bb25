//! The folder that a command fills.

use std::path::Path;

use crate::{Error, Result};

pub(super) fn make_folder(folder: &Path) -> Result<()> {
    std::fs::create_dir_all(folder)
        .map_err(|error| Error::input(format!("cannot make {}: {error}; choose another folder", folder.display())))
}
