//! The native half of the Python package. `tomogrid/` converts the arguments, and `_native.pyi` gives the types.

mod convert;
mod relay;
mod tiles;

use pyo3::prelude::*;

#[pymodule]
mod _native {
    use std::ffi::OsString;
    use std::path::PathBuf;
    use std::sync::Arc;

    use pyo3::prelude::*;
    use pyo3::types::PyDict;
    use serde_json::json;
    use tomogrid::{Detector, Helix, Job, Output, ResultInfo, Vectors};

    use super::convert::{Given, Made, ScanSource, Settings, raise, to_array, to_numpy};
    use super::relay::{relay, relay_job};

    #[pymodule_export]
    use super::tiles::{finish_plan, join_reports, make_plan, run_tile, summarise_tile};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    #[pyfunction]
    fn reconstruct<'py>(
        py: Python<'py>,
        scan: ScanSource,
        settings: Settings,
        callback: Option<Bound<'py, PyAny>>,
    ) -> PyResult<(Made<'py>, String)> {
        let (scan, options) = (scan.open()?, settings.options()?);
        let result = relay_job(py, callback, move |observer| Job::new(scan, &options, observer)?.run())?;
        Ok((to_numpy(py, result.image)?, result.report.to_json()))
    }

    #[pyfunction]
    fn write<'py>(
        py: Python<'py>,
        scan: ScanSource,
        settings: Settings,
        callback: Option<Bound<'py, PyAny>>,
        files: (PathBuf, Option<PathBuf>, Option<PathBuf>, Option<PathBuf>),
        resume: bool,
        force: bool,
    ) -> PyResult<String> {
        let (scan, options, mut output) = (scan.open()?, settings.options()?, Output::new(files.0));
        (output.report, output.frames, output.residual) = (files.1, files.2, files.3);
        (output.resume, output.force) = (resume, force);
        relay_job(py, callback, move |observer| {
            Ok(Job::for_output(scan, &options, &output, observer)?.write(&output)?.to_json())
        })
    }

    #[pyfunction]
    fn info(py: Python, scan: ScanSource, settings: Settings) -> PyResult<String> {
        let (scan, options) = (scan.open()?, settings.options()?);
        relay(py, move |observer| Ok(json!(Job::new(scan, &options, observer)?.info()).to_string()))
    }

    #[pyfunction]
    fn result_info(py: Python, path: PathBuf) -> PyResult<Option<String>> {
        relay(py, move |_| Ok(ResultInfo::read(path).map(|result| json!(result).to_string())))
    }

    #[pyfunction]
    fn given_settings(path: PathBuf) -> PyResult<String> {
        Ok(json!(tomogrid::Options::from_file(path, &[]).map_err(raise)?.given_flags()).to_string())
    }

    #[pyfunction]
    fn to_png(py: Python, image: Given) -> PyResult<Vec<u8>> {
        let image = to_array(&image)?;
        relay(py, move |_| image.to_png())
    }

    #[pyfunction]
    fn read_scan<'py>(py: Python<'py>, scan: ScanSource, settings: Settings) -> PyResult<Bound<'py, PyDict>> {
        let (scan, options) = (scan.open()?, settings.options()?);
        let (contents, fields) = (relay(py, move |observer| scan.read(&options, observer))?, PyDict::new(py));
        for (name, array) in [("data", Some(contents.data)), ("flat", contents.flats), ("dark", contents.darks)] {
            fields.set_item(name, array.map(|array| to_numpy(py, array)).transpose()?)?;
        }
        fields.set_item("angles", contents.angles.map(|angles| numpy::PyArray1::from_vec(py, angles)))?;
        fields.set_item("pitch", contents.pitch)?;
        fields.set_item("unit", contents.unit)?;
        fields.set_item("geometry", contents.geometry.to_string())?;
        fields.set_item("source_to_axis", contents.source_to_axis)?;
        fields.set_item("source_to_detector", contents.source_to_detector)?;
        fields.set_item("center_row", contents.center_row)?;
        fields.set_item("laminography", contents.laminography)?;
        if let Some(Helix::Heights(heights)) = contents.helix {
            fields.set_item("helix", numpy::PyArray1::from_vec(py, heights))?;
        }
        if let Some(Vectors::List(views)) = contents.vectors {
            fields.set_item(
                "vectors",
                numpy::PyArray2::from_vec2(py, &Vec::from_iter(views.into_iter().map(Vec::from)))?,
            )?;
        }
        fields.set_item("align", contents.shifts)?;
        Ok(fields)
    }

    #[pyfunction]
    fn phantom<'py>(py: Python<'py>, kind: &str, size: usize, slices: Option<usize>, seed: u64) -> PyResult<Made<'py>> {
        let kind = kind.parse().map_err(raise)?;
        to_numpy(py, relay(py, move |_| tomogrid::phantom(kind, size, slices, seed))?)
    }

    #[pyfunction]
    fn devices(py: Python) -> PyResult<String> {
        relay(py, |_| Ok(json!(tomogrid::devices()).to_string()))
    }

    #[pyfunction]
    fn run_command_line(py: Python, arguments: Vec<OsString>) -> u8 {
        py.detach(|| tomogrid::run_command_line(arguments))
    }

    #[pyclass(frozen)]
    struct Cutter(tomogrid::Cutter);

    #[pymethods]
    impl Cutter {
        fn apply<'py>(&self, py: Python<'py>, image: Given) -> PyResult<Made<'py>> {
            to_numpy(py, self.0.apply(to_array(&image)?).map_err(raise)?)
        }
    }

    #[pyfunction]
    fn prepare<'py>(py: Python<'py>, scan: ScanSource, settings: Settings) -> PyResult<Bound<'py, PyDict>> {
        let (scan, options, fields) = (scan.open()?, settings.options()?, PyDict::new(py));
        let prepared = relay(py, move |observer| Job::new(scan, &options, observer)?.prepare())?;
        for (name, array) in [("data", prepared.data), ("weights", prepared.weights), ("start", prepared.start)] {
            fields.set_item(name, to_numpy(py, array)?)?;
        }
        fields.set_item("noise", prepared.noise)?;
        fields.set_item("bounds", <(_, _)>::from(prepared.bounds))?;
        fields.set_item("report", prepared.report.to_json())?;
        fields.set_item("projector", Projector(prepared.projector.into()))?;
        fields.set_item("cutter", Cutter(prepared.cutter)).map(|()| fields)
    }

    #[pyclass(frozen)]
    struct Projector(Arc<tomogrid::Projector>);

    #[pymethods]
    impl Projector {
        #[staticmethod]
        fn for_image(py: Python, shape: Vec<usize>, sizes: [Option<usize>; 3], settings: Settings) -> PyResult<Self> {
            let (options, mut detector) = (settings.options()?, Detector::default());
            [detector.views, detector.bins, detector.rows] = sizes;
            let made = relay(py, move |log| tomogrid::Projector::for_image(&shape, detector, &options, log))?;
            Ok(Self(made.into()))
        }

        #[staticmethod]
        fn for_data(py: Python, shape: Vec<usize>, settings: Settings) -> PyResult<Self> {
            let options = settings.options()?;
            Ok(Self(relay(py, move |log| tomogrid::Projector::for_data(&shape, &options, log))?.into()))
        }

        #[getter]
        fn image_shape(&self) -> Vec<usize> {
            self.0.image_shape().into()
        }

        #[getter]
        fn data_shape(&self) -> Vec<usize> {
            self.0.data_shape().into()
        }

        fn forward<'py>(&self, py: Python<'py>, image: Given) -> PyResult<Made<'py>> {
            let (projector, image) = (Arc::clone(&self.0), to_array(&image)?);
            to_numpy(py, relay(py, move |_| projector.forward(&image))?)
        }

        fn measure<'py>(&self, py: Python<'py>, image: Given, photons: f64, seed: u64) -> PyResult<Made<'py>> {
            let (projector, image) = (Arc::clone(&self.0), to_array(&image)?);
            to_numpy(py, relay(py, move |observer| projector.measure(&image, photons, seed, observer))?)
        }

        fn back<'py>(&self, py: Python<'py>, data: Given) -> PyResult<Made<'py>> {
            let (projector, data) = (Arc::clone(&self.0), to_array(&data)?);
            to_numpy(py, relay(py, move |_| projector.back(&data))?)
        }
    }
}
