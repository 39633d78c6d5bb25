//! Runs a job into files, so that it can be resumed.

use serde::de::DeserializeOwned;
use serde_json::json;

use super::Job;
use super::frames::Frames;
use super::output::Output;
use super::record::Record;
use super::resume::continues_release;
use crate::base::array::Array;
use crate::base::choices::{Dtype, Solver, Stop};
use crate::base::error::{ErrorKind, Result};
use crate::base::messages::{Fault, Finding};
use crate::base::observer::lock;
use crate::io::{self, Destination, Gate, Kind, Origin, Product, Shifts, Target, VoxelSize, Window};
use crate::settings::options::Align;
use crate::settings::report::Report;
use crate::settings::resolved::Choices;

/// The share of the values whose clipping is worth a warning.
const NOTICEABLE: f64 = 1e-4;

fn from_journal<T: DeserializeOwned>(value: serde_json::Value, output: &Output) -> Result<T> {
    serde_json::from_value(value).or_else(|error| {
        Fault::JournalUnusable { path: output.path.clone(), problem: format!("its journal is damaged ({error})") }
            .raise()
    })
}

impl Job<'_> {
    /// Reconstructs into files, slice by slice. If it is cut short, a later call with [`Output::resume`] finishes it.
    pub fn write(mut self, output: &Output) -> Result<Report> {
        if let Some((scan, options)) = self.origin.take().filter(|_| continues_release(output)) {
            let mut again = Job::for_output(scan, &options, output, self.log.observer)?;
            again.choices = self.choices;
            return again.write(output);
        }
        let mut backend = None;
        if output.resume {
            let earlier = io::earlier_identities(&output.path);
            self.follow_release(&earlier)?;
            self.follow_slabs(&earlier);
            backend = self.follow_backend(&earlier);
        }
        if output.frames.is_some() {
            // Only a whole solve has iterates to show.
            self.plan.volume = None;
        }
        self.flow(0, self.plan.settings.given_choices().is_coupled())?;
        let shifts_path = self.has_found_shifts.then(|| output.shifts_path());
        let gate = &Gate::new(self.inputs().iter().chain(&output.keep), output.force, self.log.observer);
        gate.check_names([&output.path].into_iter().chain(&output.report).chain(&shifts_path))?;
        output.report.iter().chain(&shifts_path).try_for_each(|path| gate.check_writable(path))?;
        output.report.iter().try_for_each(|path| gate.admit(path, Kind::Report))?;
        self.settle_device(backend.is_none())?;
        let (options, length) = (self.plan.settings.options(Choices::default()), self.plan.crop.voxel_length);
        let voxel = options.pitch.or(options.voxel_size).map(|_| VoxelSize { length, unit: options.unit.clone() });
        let shape = self.shape.clone();
        let target = Target {
            path: &output.path,
            shape: &shape,
            voxel,
            dtype: options.dtype,
            range: options.range,
            first_slice: self.plan.slices.first_row / options.bin,
            whole_scan: options.rows.is_none(),
            resumable: true,
            resume: output.resume,
            renew: output.resume && output.renew,
            gate,
            identity: self.identity(backend)?,
        };
        self.check_neighbours(&target.identity, output);
        let (mut destination, resumed) = Destination::open(target)?;
        if let (Some(path), Align::List(views)) = (shifts_path, options.align) {
            Shifts { views, center: Some(self.center()), tilt: options.tilt.degrees().or(Some(0.0)) }
                .write(&gate.unforced(), &path)?;
            self.log.tell(Finding::ShiftsSaved { path });
        }
        let mut frames =
            output.frames.as_deref().map(|folder| Frames::create(folder, gate, output.resume)).transpose()?;

        let (mut records, slices) = (Vec::new(), self.plan.slices);
        let choices: Choices;
        if let Some(resumed) = resumed {
            choices = from_journal(resumed.choices, output)?;
            records = resumed.records.into_iter().map(|record| from_journal(record, output)).collect::<Result<_>>()?;
            self.log.tell(Finding::Resuming { slices: resumed.slices });
            let next = match &self.plan.volume {
                Some(volume) => volume.slabs(records.len()).first().map(|slab| self.plan.unbinned(&slab.rows).start),
                None => slices.slabs(records.len(), choices.is_coupled()).first().map(|slab| slab.solved.start),
            };
            if let Some(row) = next {
                lock(&self.source).unpacking.resume_at(row.saturating_sub(self.plan.lean_reach()));
                self.unpack()?;
            }
        } else {
            self.unpack()?;
            choices = self.choices(0)?;
            let ((input, given), settings) = (self.asked.clone(), self.plan.settings.options(choices).portable_flags());
            let scan = Some(lock(&self.source).identity.checksum.clone());
            let origin = Origin {
                version: env!("CARGO_PKG_VERSION").into(),
                input,
                scan,
                strength: choices.strength,
                given,
                settings,
            };
            destination.begin(json!(choices), Some(origin))?;
        }
        if let Some(frames) = &mut frames {
            let middle = self.preview(slices.rows_of(slices.middle()), (Solver::Fbp, choices), |_| ())?;
            frames.window = io::grey_window(middle.middle_slice());
        }

        let (mut clipped, [low, high]) = (0, options.range.unwrap_or([f64::MIN, f64::MAX]).map(|end| end as f32));
        let outcome = self.solve_slabs((choices, 0), frames.as_ref(), &mut records, |image, record: &Record| {
            match record.run.stop {
                Stop::Interrupted if slices.count == 1 => {
                    // One long solve has no finished slices to keep, but its image can start the next run.
                    let gate = gate.unforced();
                    let mut path = output.beside("interrupted.npy");
                    if gate.admit(&path, Kind::Array(Product::Array, &self.whole_shape)).is_err() {
                        path = io::other_name(&path);
                    }
                    gate.write_array(&path, &Array::new(&self.whole_shape, image.values().to_vec())?)?;
                    self.log.tell(Finding::ImageSoFar { path });
                    Ok(())
                }
                Stop::Interrupted => Ok(()),
                _ => {
                    let values = self.trim.apply(image.values());
                    clipped += options
                        .range
                        .map_or(0, |_| values.iter().filter(|value| !(low..=high).contains(value)).count());
                    destination.append(&values, json!(record))
                }
            }
        });
        let outcome = outcome.and_then(|()| destination.finish());
        let finished = records.iter().filter(|record| record.run.stop != Stop::Interrupted).count();
        let window = outcome.as_ref().ok().copied();
        let share = clipped as f64 / self.shape.iter().product::<usize>() as f64;
        match window {
            Some(None) if options.range.is_some() => self.log.tell(Finding::RangeUnused),
            Some(Some(Window { range: [low, high], clipped: voxels @ 1.. })) => {
                self.log.tell(Finding::SpecksClipped { voxels, low: low as f32, high: high as f32 });
            }
            _ if options.dtype != Dtype::F32 && share >= NOTICEABLE => {
                self.log.tell(Finding::Clipped { voxels: clipped as u64, share })
            }
            _ => {}
        }
        let mut report = self.report(choices, records);
        report.set_range(window.flatten().map(|window| window.range));
        if let Some(path) = &output.report
            && outcome
                .as_ref()
                .err()
                .is_none_or(|error| error.kind() == ErrorKind::Interrupted || error.is_written_elsewhere())
        {
            gate.write_with(path, Kind::Report, |out| report.write_json(out))?;
        }
        outcome.map_err(|error| if error.is_written_elsewhere() { error } else { error.keeping(finished) })?;
        if output.strict && !report.doubts.is_empty() {
            return Fault::Doubted { doubts: report.doubts.len() }.raise();
        }
        Ok(report)
    }
}
