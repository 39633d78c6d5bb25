//! Arrays, options and errors, between Python and Rust.

use std::path::PathBuf;

use numpy::prelude::*;
use numpy::{PyArray1, PyArrayDyn, PyReadonlyArrayDyn};
use pyo3::exceptions::{PyKeyboardInterrupt, PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use tomogrid::{Angles, Array, Error, ErrorKind, Options, Scan, Spelling};

/// Contiguous and in C order, which the Python half sees to.
pub type Given<'py> = PyReadonlyArrayDyn<'py, f32>;
pub type Made<'py> = Bound<'py, PyArrayDyn<f32>>;

pub fn raise(error: Error) -> PyErr {
    let text = error.spelled(Spelling::Python);
    match error.kind() {
        ErrorKind::Input => PyValueError::new_err(text),
        ErrorKind::Interrupted => PyKeyboardInterrupt::new_err(text),
        _ => PyRuntimeError::new_err(text),
    }
}

/// Copies, because Python may change the array once the GIL is released.
pub fn to_array(given: &Given) -> PyResult<Array> {
    Array::new(given.shape(), given.to_vec()?).map_err(raise)
}

pub fn to_numpy(py: Python, array: Array) -> PyResult<Made> {
    let shape = array.shape().to_vec();
    PyArray1::from_vec(py, array.into_values()).reshape(shape)
}

#[derive(FromPyObject)]
pub enum Origin<'py> {
    Memory(Given<'py>),
    File(PathBuf),
}

/// The data, the flats and the darks.
#[derive(FromPyObject)]
pub struct ScanSource<'py>(Origin<'py>, Option<Given<'py>>, Option<Given<'py>>);

impl ScanSource<'_> {
    pub fn open(self) -> PyResult<Scan> {
        let mut scan = match &self.0 {
            Origin::Memory(data) => Scan::from_array(to_array(data)?),
            Origin::File(path) => Scan::from_path(path),
        };
        if let Some(flats) = &self.1 {
            scan = scan.with_flats(to_array(flats)?);
        }
        if let Some(darks) = &self.2 {
            scan = scan.with_darks(to_array(darks)?);
        }
        Ok(scan)
    }
}

/// A preset or a file of settings, flags as the command line spells them, a list of angles, and the flags that
/// hold what the scan says of itself.
#[derive(FromPyObject)]
pub struct Settings(Option<String>, Option<PathBuf>, Vec<(String, String)>, Option<Vec<f64>>, Vec<String>);

impl Settings {
    pub fn options(self) -> PyResult<Options> {
        let Self(preset, file, flags, angles, stated) = self;
        let flags = Vec::from_iter(flags.iter().map(|(name, text)| (name.as_str(), text.as_str())));
        let preset = preset.map(|name| name.parse()).transpose();
        let preset = preset.map_err(|error| PyValueError::new_err(format!("preset: {error}")))?;
        let mut options = preset.map_or_else(Options::default, Options::preset);
        match file {
            Some(file) => options = Options::from_file(file, &flags).map_err(raise)?,
            None => flags.iter().try_for_each(|(name, text)| options.set(name, text)).map_err(raise)?,
        }
        options.angles = angles.map(Angles::List).or(options.angles);
        options.mark_as_stated(&Vec::from_iter(stated.iter().map(String::as_str)));
        Ok(options)
    }
}
