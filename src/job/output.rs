//! Where a job's results go.

use std::path::{Path, PathBuf};

use crate::io;
use crate::settings::options::Options;

/// The files that [`crate::Job::write`] makes.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Output {
    /// The image or volume. The extension picks the format, and a final `/` makes a folder of TIFF slices.
    pub path: PathBuf,
    /// The report, as JSON.
    pub report: Option<PathBuf>,
    /// FBP of what the result leaves out of the data, in any of the result's formats.
    pub residual: Option<PathBuf>,
    /// A folder for a PNG of each iterate of the middle slice.
    pub frames: Option<PathBuf>,
    /// Whether to finish a job that was cut short. Its input and settings must not have changed.
    pub resume: bool,
    /// With `resume`: whether earlier work is done again if its input has changed, where that is otherwise an error.
    pub renew: bool,
    /// Whether to replace an unfinished job, the results that a folder holds, or a file that tomogrid did not write.
    pub force: bool,
    /// Files that must not be replaced, beside those that the job reads.
    pub keep: Vec<PathBuf>,
    /// Whether a result with [`crate::Report::doubts`] ends in [`crate::ErrorKind::Doubtful`], once it is written.
    pub strict: bool,
}

impl Output {
    /// Only the image or volume.
    pub fn new(path: impl AsRef<Path>) -> Self {
        Self {
            path: path.as_ref().into(),
            report: None,
            residual: None,
            frames: None,
            resume: false,
            renew: false,
            force: false,
            keep: Vec::new(),
            strict: false,
        }
    }

    /// The same for a folder of slices, whose name need not end in `/`. A name with the extension of another format stays so.
    pub fn for_slices(path: impl AsRef<Path>) -> Self {
        let path = path.as_ref();
        Self::new(if io::names_format(path) { path.into() } else { path.join("") })
    }

    /// If `path` is a folder, the slices and journals that jobs have left there.
    pub fn earlier_results(&self) -> Vec<PathBuf> {
        io::results_in(&self.path)
    }

    /// Whether a job has left a journal there: beside an unfinished file, or in a folder of slices.
    pub fn is_begun(&self) -> bool {
        !io::earlier_identities(&self.path).is_empty()
    }

    /// Whether such a job was given these options, so that they can resume it.
    pub fn is_begun_with(&self, options: &Options) -> bool {
        io::earlier_origins(&self.path).iter().any(|origin| origin.given == options.given_flags())
    }

    /// Whether a file lies at `path`, or its folder holds slices.
    pub fn is_taken(&self) -> bool {
        if self.is_folder() { !self.earlier_results().is_empty() } else { self.path.symlink_metadata().is_ok() }
    }

    /// Whether `path` stands for a folder of slices.
    pub fn is_folder(&self) -> bool {
        io::names_slices(&self.path)
    }

    /// A file of the same name. A folder's name has no extension, even if it has a dot.
    pub(super) fn beside(&self, extension: &str) -> PathBuf {
        let path = PathBuf::from_iter(self.path.components());
        match path.to_str().and_then(|path| path.strip_suffix(".ome.zarr")) {
            Some(name) => format!("{name}.{extension}").into(),
            None if io::names_slices(&self.path) => path.with_added_extension(extension),
            None => path.with_extension(extension),
        }
    }

    /// Where the shifts go that a job finds.
    pub(crate) fn shifts_path(&self) -> PathBuf {
        self.beside("shifts.txt")
    }
}
