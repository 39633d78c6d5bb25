//! A plan's steps, for Dask. Plans, summaries and reports travel between its workers as JSON.

use std::path::PathBuf;

use pyo3::prelude::*;
use tomogrid::{Job, Output, Report, Sharing, TilePlan};

use crate::convert::{ScanSource, Settings, raise};
use crate::relay::relay;

/// The folder, and whether to resume and to force.
#[derive(FromPyObject)]
pub struct Folder(PathBuf, bool, bool);

impl Folder {
    fn output(self) -> Output {
        let mut output = Output::for_slices(self.0);
        output.resume = self.1;
        output.force = self.2;
        output
    }
}

/// Returns the plan, the number of its tiles, and whether they must be summarised first.
#[pyfunction]
pub fn make_plan(
    py: Python,
    scan: ScanSource,
    settings: Settings,
    folder: Folder,
    slices_per_tile: Option<usize>,
    memory_per_tile: Option<u64>,
) -> PyResult<(String, usize, bool)> {
    let scan = scan.open()?;
    let options = settings.options()?;
    let mut sharing = Sharing::default();
    sharing.slices_per_tile = slices_per_tile;
    sharing.memory_per_tile = memory_per_tile;
    let plan = relay(py, move |observer| TilePlan::for_folder(scan, &options, &folder.output(), sharing, observer))?;
    Ok((plan.to_json(), plan.tiles.len(), plan.needs_range()))
}

#[pyfunction]
pub fn summarise_tile(py: Python, scan: ScanSource, settings: Settings, plan: String, tile: usize) -> PyResult<String> {
    let scan = scan.open()?;
    let machine = settings.options()?;
    relay(py, move |observer| TilePlan::from_json(&plan)?.summarise(tile, scan, &machine, observer))
}

/// Gives the plan its range if there are summaries, and makes the folder ready.
#[pyfunction]
pub fn finish_plan(plan: &str, summaries: Vec<String>, folder: Folder) -> PyResult<String> {
    let plan = TilePlan::from_json(plan).map_err(raise)?;
    let plan = if summaries.is_empty() { plan } else { plan.with_range(&summaries).map_err(raise)? };
    plan.prepare_folder(&folder.output()).map_err(raise)?;
    Ok(plan.to_json())
}

#[pyfunction]
pub fn run_tile(
    py: Python,
    scan: ScanSource,
    settings: Settings,
    plan: String,
    tile: usize,
    folder: Folder,
) -> PyResult<String> {
    let scan = scan.open()?;
    let machine = settings.options()?;
    let output = folder.output();
    relay(py, move |observer| {
        let options = TilePlan::from_json(&plan)?.options(tile, &machine)?;
        Ok(Job::for_output(scan, &options, &output, observer)?.write(&output)?.to_json())
    })
}

#[pyfunction]
pub fn join_reports(plan: &str, reports: Vec<String>) -> PyResult<String> {
    let reports = reports.iter().map(|report| Report::from_json(report)).collect::<tomogrid::Result<_>>();
    Ok(TilePlan::from_json(plan).and_then(|plan| plan.report(reports?)).map_err(raise)?.to_json())
}
