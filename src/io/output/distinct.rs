//! Keeps outputs off the inputs.

use std::path::{Path, PathBuf};

use super::names::is_result;
use crate::base::error::{Error, Result};
use crate::io::zarr::is_zarr;

/// The same for every spelling of one file, whether or not it exists yet.
fn identity(path: &Path) -> PathBuf {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let in_folder = || folder.canonicalize().map(|folder| folder.join(path.file_name().unwrap_or_default()));
    path.canonicalize().or_else(|_| in_folder()).unwrap_or_else(|_| path.into())
}

/// Refuses outputs that would replace an input, or each other.
pub(crate) fn check_distinct<'a>(outputs: impl IntoIterator<Item = &'a PathBuf>, inputs: &[PathBuf]) -> Result<()> {
    let mut taken: Vec<PathBuf> = inputs.iter().map(|input| identity(input)).collect();
    for output in outputs {
        let own = identity(output);
        if let Some(index) = taken.iter().position(|path| *path == own) {
            let role = if index < inputs.len() { "is an input" } else { "is given for two outputs" };
            return Err(Error::input(format!(
                "{} {role}, and would be overwritten; choose another name",
                output.display()
            )));
        }
        let is_store = is_zarr(&own);
        if let Some(input) = taken[..inputs.len()].iter().find(|input| match is_store {
            true => input.starts_with(&own),
            false => is_result(input) && input.parent() == Some(&own),
        }) {
            return Err(Error::input(format!(
                "{} is an input, and would be overwritten; choose another folder",
                input.display()
            )));
        }
        taken.push(own);
    }
    Ok(())
}
