//! The scan that a result was made from, and FBP's volume of it.

use std::path::{Path, PathBuf};

use super::Volume;
use crate::base::choices::Dtype;
use crate::base::error::{Error, Result};
use crate::base::observer::Observer;
use crate::io::scan::Scan;
use crate::job::{Job, Output};
use crate::settings::options::Options;

/// A scan, with the options that made a result of it.
#[derive(Clone)]
pub struct Source {
    /// The scan.
    pub input: PathBuf,
    /// The options.
    pub options: Options,
}

impl Source {
    /// From a result's record. It names the scan as the user did, so that is sought from here and from the result's folder.
    pub fn of(result: &Volume) -> Result<Self> {
        let unknown = || Error::input("this volume does not record its scan; view the scan, and run it there");
        let origin = result.origin.as_ref().ok_or_else(unknown)?;
        let named = PathBuf::from(origin.input.as_ref().ok_or_else(unknown)?);
        let options = Options::from_file(result.path(), &[])?;
        let is_it = |path: &PathBuf| {
            crate::scan::identify(Scan::from_path(path), &options)
                .is_ok_and(|found| origin.scan.as_ref().is_none_or(|checksum| *checksum == found.checksum))
        };
        let places = [named.clone(), result.path().parent().unwrap_or(Path::new("")).join(&named)];
        let input = places.into_iter().find(is_it).ok_or_else(|| {
            Error::input(format!(
                "its scan {} is not here, or has changed; start the viewer in the folder where the result was made",
                named.display()
            ))
        })?;
        Ok(Self { input, options })
    }

    /// FBP on the result's grid. It lies in a file that has lost its name, so nothing stays behind.
    pub fn fbp(&self, result: &Volume, observer: &dyn Observer) -> Result<Volume> {
        let options = Options { dtype: Dtype::F32, range: None, ..self.options.for_fbp() };
        let beside = std::path::absolute(result.path()).ok().and_then(|path| Some(path.parent()?.to_owned()));
        let place = options.scratch.clone().or(beside).unwrap_or_default();
        let folder = tempfile::Builder::new().prefix("tomogrid-fbp-").tempdir_in(&place).map_err(|error| {
            Error::input(format!(
                "{}: FBP's volume cannot be kept there ({error}); give a scratch folder",
                place.display()
            ))
        })?;
        let output = Output::new(folder.path().join("fbp.npy"));
        Job::for_output(Scan::from_path(&self.input), &options, &output, observer)?.write(&output)?;
        let fbp = Volume::open(&output.path, None)?;
        match fbp.is_shaped_like(result) {
            true => Ok(fbp),
            false => Err(Error::input(
                "the result lacks some of its slices, or several jobs made it, so FBP's volume does not match it",
            )),
        }
    }
}
