//! Runs a job into files, so that it can be resumed.

use serde::de::DeserializeOwned;
use serde_json::json;

use super::output::Output;
use super::{Job, whole_shape};
use crate::base::array::Array;
use crate::base::choices::{Dtype, Solver, Stop};
use crate::base::error::{ErrorKind, Result};
use crate::base::messages::{Fault, Finding};
use crate::base::observer::lock;
use crate::io::{self, Destination, Gate, Kind, Origin, Product, Resumed, Shifts, Target, VoxelSize, Window};
use crate::plan::Plan;
use crate::run::{Extras, Frames, Part, Record};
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
        let gate = &Gate::new(self.inputs().iter().chain(&output.keep), output.force, self.resources.log.observer);
        let shifts_path = (self.scan.header.given.align == Align::Auto).then(|| output.shifts_path());
        gate.check_names([&output.path].into_iter().chain(&output.report).chain(&output.residual).chain(&shifts_path))?;
        if !self.series.is_empty() && output.is_folder() && self.plan.settings.given.rows.is_some() {
            return Fault::SeriesNotShared.raise();
        }
        if output.residual.is_some() && self.plan.settings.solver == Solver::Fbp {
            return Fault::ResidualOfFbp.raise();
        }
        output.report.iter().chain(&shifts_path).try_for_each(|path| gate.check_writable(path))?;
        output.report.iter().try_for_each(|path| gate.admit(path, Kind::Report))?;

        let (plan, earlier) = &self.plan_for(output)?;
        let given = &plan.settings.given;
        let shape = self.shape.clone();
        let target = Target {
            path: &output.path,
            shape: &shape,
            voxel: given
                .pitch
                .or(given.voxel_size)
                .map(|_| VoxelSize { length: plan.crop.voxel_length, unit: given.unit.clone() }),
            dtype: given.dtype,
            range: given.range,
            first_slice: plan.first_slice(),
            whole_scan: given.rows.is_none(),
            resumable: true,
            product: Product::Reconstruction,
            resume: output.resume,
            renew: output.resume && output.renew,
            gate,
            identity: self.identity(plan, earlier.as_ref())?,
        };
        self.check_neighbours(&target.identity, output);
        let beside = |path| {
            Destination::open(Target {
                path,
                product: Product::Array,
                dtype: Dtype::F32,
                range: None,
                ..target.clone()
            })
        };
        let mut residuals = output.residual.as_deref().map(beside).transpose()?;
        let (mut destination, resumed) = Destination::open(target)?;
        if let Some((path, views)) = shifts_path.map(|path| (path, plan.settings.facts.shifts.clone())) {
            let views = views.unwrap_or_else(|| vec![[0.0; 2]; self.scan.shape()[0]]);
            let tilt = plan.settings.facts.tilt.or(Some(0.0));
            Shifts { views, center: Some(self.center()), tilt }
                .upside_down_if(self.scan.header.is_upside_down)
                .write(&gate.unforced(), &path)?;
            self.resources.log.tell(Finding::ShiftsSaved { path });
        }
        let mut frames =
            output.frames.as_deref().map(|folder| Frames::create(folder, gate, output.resume)).transpose()?;
        // One of the two may have got further than the other, and then waits for it.
        let held = |resumed: &Option<Resumed>| resumed.as_ref().map_or(0, |resumed| resumed.records.len());
        let held = [held(&resumed), residuals.as_ref().map_or(usize::MAX, |residuals| held(&residuals.1))];
        let (choices, mut records) = match resumed {
            Some(resumed) => self.carry_on(plan, resumed, held[1], output)?,
            None => (self.begin(plan, &mut destination)?, Vec::new()),
        };
        if let Some((residuals, None)) = &mut residuals {
            residuals.begin(json!(choices), None)?;
        }
        if let Some(frames) = &mut frames {
            let middle =
                self.one_slice(plan.slices.rows_of(plan.slices.middle()), (Solver::Fbp, choices), |_, _| ())?;
            frames.window = io::grey_window(middle.middle_slice());
        }

        let mut beyond_range = 0;
        let extras = Extras {
            budget: self.resources.budget,
            init: self.init.as_ref(),
            frames: frames.as_ref(),
            wants_residual: residuals.is_some(),
        };
        let mut done = records.len();
        let outcome = self.execute(plan, choices, extras, &mut records, |part| {
            let Part { image, residual, record } = part;
            if record.run.stop == Stop::Interrupted {
                return if plan.parts() == 1 && self.series.is_empty() {
                    self.keep_image_so_far(image, output, gate)
                } else {
                    Ok(())
                };
            }
            done += 1;
            if let Some(((residuals, _), residual)) =
                residuals.as_mut().zip(residual.as_ref()).filter(|_| done > held[1])
            {
                residuals.append(&plan.trim.apply(residual.values()), json!(null))?;
            }
            let values = plan.trim.apply(image.values());
            let count = |[low, high]: [f64; 2]| {
                values.iter().filter(|value| !(low as f32..=high as f32).contains(value)).count()
            };
            beyond_range += given.range.map_or(0, count) as u64;
            if done > held[0] { destination.append(&values, json!(record)) } else { Ok(()) }
        });
        let outcome = outcome.and_then(|()| {
            let residuals = residuals.map(|(residuals, _)| residuals.finish()).transpose();
            destination.finish().and_then(|window| residuals.map(|_| window))
        });
        outcome.iter().for_each(|&window| self.tell_of_clipping(window, beyond_range));
        let finished = records.iter().filter(|record| record.run.stop != Stop::Interrupted).count();
        let mut report = self.report(plan, choices, records);
        report.set_range(outcome.as_ref().ok().and_then(|window| Some(window.as_ref()?.range)));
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

    /// Makes the choices, and records them in the journal.
    fn begin(&mut self, plan: &Plan, destination: &mut Destination) -> Result<Choices> {
        self.resources.unpack(plan)?;
        let budget = self.resources.budget;
        let choices = self.choices(plan, &budget)?;
        let header = &self.scan.header;
        let origin = Origin {
            version: env!("CARGO_PKG_VERSION").into(),
            input: header.path.clone(),
            scan: Some(header.identity.checksum.clone()),
            strength: choices.strength,
            given: header.given.given_flags(),
            settings: plan.settings.options(choices).portable_flags(),
        };
        destination.begin(json!(choices), Some(origin)).map(|()| choices)
    }

    /// Takes the choices from the journal, and at most so many finished `parts`.
    fn carry_on(&self, plan: &Plan, resumed: Resumed, parts: usize, output: &Output) -> Result<(Choices, Vec<Record>)> {
        let choices: Choices = from_journal(resumed.choices, output)?;
        let records = resumed
            .records
            .into_iter()
            .take(parts)
            .map(|record| from_journal(record, output))
            .collect::<Result<Vec<Record>>>()?;
        self.resources.log.tell(Finding::Resuming { slices: resumed.slices });
        if let Some(next) = plan
            .tiles(records.len().min(plan.parts()), choices.is_coupled())
            .first()
            .filter(|_| self.series.is_empty() && plan.settings.given.is_circle())
        {
            lock(&self.resources.reader).unpacking.resume_at(next.rows.start.saturating_sub(plan.tilt_reach()));
            self.resources.unpack(plan)?;
        }
        Ok((choices, records))
    }

    /// One long solve has no finished slices to keep, but its image can start the next run.
    fn keep_image_so_far(&self, image: &Array, output: &Output, gate: &Gate) -> Result<()> {
        let gate = gate.unforced();
        let shape = whole_shape(&self.scan, &self.plan);
        let mut path = output.beside("interrupted.npy");
        if gate.admit(&path, Kind::Array(Product::Array, &shape)).is_err() {
            path = io::other_name(&path);
        }
        gate.write_array(&path, &Array::new(&shape, image.values().to_vec())?)?;
        self.resources.log.tell(Finding::ImageSoFar { path });
        Ok(())
    }

    /// `beyond_range` counts the values outside a range that was given.
    fn tell_of_clipping(&self, window: Option<Window>, beyond_range: u64) {
        let given = &self.plan.settings.given;
        let share = beyond_range as f64 / self.shape.iter().product::<usize>() as f64;
        self.resources.log.tell(match window {
            None if given.range.is_some() => Finding::RangeUnused,
            Some(Window { range: [low, high], clipped: voxels @ 1.. }) => {
                Finding::SpecksClipped { voxels, low: low as f32, high: high as f32 }
            }
            _ if given.dtype != Dtype::F32 && share >= NOTICEABLE => Finding::Clipped { voxels: beyond_range, share },
            _ => return,
        });
    }
}
