//! Where a job's results go.

use std::path::{Path, PathBuf};

use crate::base::error::{Error, Result};

/// The files that [`crate::Job::write`] makes.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Output {
    /// The image or volume. The extension picks the format, and a final `/` makes a folder of TIFF slices.
    pub path: PathBuf,
    /// The report, as JSON.
    pub report: Option<PathBuf>,
    /// A folder for a PNG of each iterate of the middle slice.
    pub frames: Option<PathBuf>,
    /// Whether to finish a job that was cut short. Its input and settings must not have changed.
    pub resume: bool,
    /// Whether a folder that already holds results may be written to.
    pub force: bool,
}

impl Output {
    /// Only the image or volume.
    pub fn new(path: impl AsRef<Path>) -> Self {
        Self { path: path.as_ref().into(), report: None, frames: None, resume: false, force: false }
    }
}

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
        if let Some(index) = taken.iter().position(|path| *path == identity(output)) {
            let role = if index < inputs.len() { "is an input" } else { "is given for two outputs" };
            return Err(Error::input(format!(
                "{} {role}, and would be overwritten; choose another name",
                output.display()
            )));
        }
        let is_slice =
            |input: &&PathBuf| input.file_name().is_some_and(|name| name.to_string_lossy().starts_with("slice_"));
        let folder = identity(output);
        if let Some(input) = taken[..inputs.len()].iter().filter(is_slice).find(|input| input.parent() == Some(&folder))
        {
            return Err(Error::input(format!(
                "{} is an input, and would be overwritten; choose another folder",
                input.display()
            )));
        }
        taken.push(folder);
    }
    Ok(())
}
