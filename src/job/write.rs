//! Runs a job into files, so that it can be resumed.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use serde_json::json;

use super::Job;
use super::frames::Frames;
use super::output::{Output, check_distinct};
use super::run::Record;
use crate::base::array::Array;
use crate::base::choices::{Solver, Stop};
use crate::base::error::{Error, ErrorKind, Result};
use crate::base::observer::lock;
use crate::io::{self, Destination, Target, VoxelSize};
use crate::settings::options::Angles;
use crate::settings::report::Report;

/// The choices that take time, and so are kept in the journal.
#[derive(Serialize, Deserialize)]
struct Choices {
    lambda: Option<f64>,
    rho: Option<f64>,
}

fn from_journal<T: serde::de::DeserializeOwned>(value: serde_json::Value) -> Result<T> {
    serde_json::from_value(value)
        .map_err(|error| Error::input(format!("the journal is damaged ({error}); start again with --force")))
}

impl Job<'_> {
    fn inputs(&self) -> Vec<PathBuf> {
        let options = &self.plan.options;
        let angles = if let Some(Angles::File(path)) = &options.angles { Some(path) } else { None };
        lock(&self.source).files.iter().chain(&options.init).chain(angles).cloned().collect()
    }

    /// Everything that the result's bytes depend on.
    fn identity(&self) -> Result<std::collections::BTreeMap<String, serde_json::Value>> {
        let mut identity = self.plan.options.by_flag();
        for free_to_change in ["threads", "memory-limit", "device"] {
            identity.remove(free_to_change);
        }
        identity.insert("backend".into(), json!(self.engine.describe().0));
        identity.insert("input".into(), json!([io::fingerprint(&self.inputs())?, self.checksum]));
        Ok(identity)
    }

    /// Reconstructs into files, slice by slice. If it is cut short, a later call with [`Output::resume`] finishes it.
    pub fn write(mut self, output: &Output) -> Result<Report> {
        let flow = self.flow(0)?;
        check_distinct([&output.path].into_iter().chain(&output.report), &self.inputs())?;
        output.report.as_deref().map(io::check_writable).transpose()?;
        let (options, length) = (&self.plan.options, self.plan.layout.voxel_length);
        let voxel = options.pitch.or(options.voxel_size).map(|_| VoxelSize { length, unit: options.unit.clone() });
        let target = Target {
            path: &output.path,
            shape: &self.shape,
            voxel,
            first_slice: self.first_row / options.bin,
            whole_scan: options.rows.is_none(),
            resume: output.resume,
            force: output.force,
            identity: self.identity()?,
        };
        let (mut destination, resumed) = Destination::open(target)?;
        let mut frames =
            output.frames.as_deref().map(|folder| Frames::create(folder, output.force, output.resume)).transpose()?;

        let mut records = Vec::new();
        if let Some(resumed) = resumed {
            let Choices { lambda, rho } = from_journal(resumed.choices)?;
            (self.plan.options.lambda, self.plan.options.rho) = (lambda, rho);
            records = resumed.records.into_iter().map(from_journal).collect::<Result<_>>()?;
            self.log.note(format!("resuming after {} finished slices", resumed.slices));
        } else {
            let options = self.choose()?;
            destination.begin(json!(Choices { lambda: options.lambda, rho: options.rho }))?;
        }
        if let Some(frames) = &mut frames {
            let middle = self.rows_of(self.parts / 2..self.parts / 2 + 1);
            frames.window = io::grey_window(self.preview(middle, Solver::Fbp, |_| ())?.middle_slice());
        }

        let outcome =
            self.solve_parts(flow, frames.as_ref(), &mut records, |image, record: &Record| match record.run.stop {
                Stop::Interrupted if self.parts == 1 => {
                    // One long solve has no finished slices to keep, but its image can start the next run.
                    let path = output.path.components().collect::<PathBuf>().with_extension("interrupted.npy");
                    io::write_array(&path, &Array::new(&self.shape, image.values().to_vec())?, None)?;
                    self.log.warn(format!("the image so far is in {}, which --init can start from", path.display()));
                    Ok(())
                }
                Stop::Interrupted => Ok(()),
                _ => destination.append(image.values(), json!(record)),
            });
        let outcome = outcome.and_then(|()| destination.finish());
        let finished = records.iter().filter(|record| record.run.stop != Stop::Interrupted).count();
        let report = self.report(records);
        if let Some(path) = &output.report
            && outcome.as_ref().err().is_none_or(|error| error.kind() == ErrorKind::Interrupted)
        {
            io::write_whole(path, report.to_json().as_bytes())?;
        }
        outcome.map(|()| report).map_err(|error| match finished {
            0 => error,
            _ => Error::new(error.kind(), format!("{error}. {finished} slices are kept; --resume finishes the rest")),
        })
    }
}
