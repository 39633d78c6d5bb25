//! What must not change between a run and its resumption, also when an earlier release began it.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde_json::{Value, json};

use super::Job;
use super::opening::other_inputs;
use super::output::Output;
use super::plan::Plan;
use super::survey::survey_as_released;
use crate::base::choices::{
    AxisDirection, Backend, BeamShape, Coupling, Dtype, Filter, InputKind, ProjectorModel, Regularizer,
};
use crate::base::error::Result;
use crate::base::messages::Finding;
use crate::base::observer::lock;
use crate::io;
use crate::prepare::Steps;
use crate::settings::options::{Align, Center};

type Identity = BTreeMap<String, Value>;

/// The key and the version of the steps from a scan to its objective. Journals of release 0.1.0 have none.
const PREPARATION: (&str, u32) = ("preparation", 2);

/// Set if a cone's journal has a line for each slice, and not one for the whole volume.
const IN_SLABS: &str = "in-slabs";

const BACKEND: &str = "backend";

/// Whether a job on this output goes on with one that release 0.1.0 began.
pub(super) fn continues_release(output: &Output) -> bool {
    output.resume && io::earlier_identities(&output.path).iter().any(|identity| !identity.contains_key(PREPARATION.0))
}

impl Job<'_> {
    /// Warns if the output is a folder in which slices of another volume will stay.
    pub(super) fn check_neighbours(&self, own: &Identity, output: &Output) {
        let rows = |identity: &Identity| {
            let (first, end) = identity.get("rows")?.as_str()?.split_once(':')?;
            Some(first.parse::<usize>().ok()?..end.parse().ok()?)
        };
        // A cone's checksum covers rows that depend on those that were asked for.
        let has_checksum = self.options.geometry != BeamShape::Cone && self.data_files().is_empty();
        let part = |identity: &Identity, key: &str| match identity.get(key) {
            Some(input) if key == "input" => Some(input[usize::from(has_checksum)].clone()),
            other => other.cloned(),
        };
        for other in io::earlier_identities(&output.path).iter().filter(|_| io::names_slices(&output.path)) {
            let stays =
                rows(own).zip(rows(other)).is_some_and(|(own, other)| own.end <= other.start || other.end <= own.start);
            let keys =
                [("input", "scan"), ("size", "size"), ("thickness", "size"), ("bin", "binning"), ("pitch", "pitch")];
            if let Some((_, setting)) = keys.into_iter().find(|(key, _)| stays && part(own, key) != part(other, key)) {
                self.log.tell(Finding::MixedFolder { path: output.path.clone(), setting });
            }
        }
    }

    /// A cone that was begun in slabs goes on so, even if it would now fit in memory.
    pub(super) fn follow_slabs(&mut self, earlier: &[Identity]) {
        if self.plan.volume.is_none() && earlier.iter().any(|identity| identity.contains_key(IN_SLABS)) {
            self.plan.volume = self.plan.unused_slabs.take();
        }
    }

    /// The backend that began this job's rows. `auto` goes on with it, so that the bytes are those of an unbroken run. Any other may
    /// finish the job too, as it must after a GPU has failed.
    pub(super) fn follow_backend(&mut self, earlier: &[Identity]) -> Option<Value> {
        let rows = self.plan.settings.given.by_flag().remove("rows");
        let backend = earlier.iter().find(|identity| identity.get("rows") == rows.as_ref())?.get(BACKEND)?;
        if *backend == json!(Backend::Cpu) {
            self.engine.gpu.close();
        }
        Some(backend.clone())
    }

    /// Every file that it reads.
    pub fn inputs(&self) -> Vec<PathBuf> {
        let own = self.asked.0.iter().map(PathBuf::from);
        own.chain(lock(&self.source).identity.files.clone()).chain(other_inputs(&self.suited)).collect()
    }

    /// Those on which the result depends beyond its settings.
    fn data_files(&self) -> Vec<PathBuf> {
        lock(&self.source).identity.files.iter().chain(&self.options.init).cloned().collect()
    }

    /// Everything that the result's bytes depend on. A job that is resumed keeps the `backend` that began it.
    pub(super) fn identity(&self, backend: Option<Value>) -> Result<Identity> {
        let settings = &self.plan.settings;
        let mut identity = settings.options(self.choices.unwrap_or(settings.given_choices())).by_flag();
        for free_to_change in ["threads", "memory-limit", "scratch", "device", "device-memory"] {
            identity.remove(free_to_change);
        }
        identity.insert(BACKEND.into(), backend.unwrap_or_else(|| json!(self.engine.describe().0)));
        identity.insert("input".into(), json!([io::fingerprint(&self.data_files())?, self.plan.checksum]));
        if !matches!(self.plan.recipe.steps, Steps::Released(_)) {
            identity.insert(PREPARATION.0.into(), json!(PREPARATION.1));
            identity.extend(self.plan.volume.as_ref().map(|_| (IN_SLABS.into(), json!(true))));
        } else {
            // That release did not have these options, but did what their values here say.
            let same = [
                ("couple-slices", settings.coupling == Coupling::Off),
                ("projector", !self.plan.geometry.model.fourier),
                ("tilt", settings.facts.tilt.is_none()),
                ("beam-hardening", settings.facts.hardening.is_none()),
                ("axis", settings.given.axis == AxisDirection::Vertical),
                ("align", settings.given.align == Align::Off),
                ("mask", !settings.given.mask),
                ("dtype", settings.given.dtype == Dtype::F32),
                ("filter", settings.given.filter == Filter::Ramp),
            ];
            identity.retain(|name, _| !same.contains(&(name, true)));
        }
        Ok(identity)
    }

    /// If release 0.1.0 began this scan in one of the `earlier` runs, plans it again as that did. Jobs that share a
    /// folder all follow, so that their slices match.
    pub(super) fn follow_release(&mut self, earlier: &[Identity]) -> Result<()> {
        let input = json!(io::fingerprint(&self.data_files())?);
        let is_released = |identity: &&Identity| {
            !identity.contains_key(PREPARATION.0) && identity.get("input").is_some_and(|stored| stored[0] == input)
        };
        let Some(stored) = earlier.iter().find(is_released).filter(|_| !self.is_altered) else { return Ok(()) };
        let mut options = self.options.clone();
        let guesses = [
            ("center", options.center == Center::Auto),
            ("input-kind", options.input_kind == InputKind::Auto),
            ("air", options.air.is_none()),
        ];
        for (name, value) in guesses.iter().filter(|guess| guess.1).filter_map(|guess| stored.get_key_value(guess.0)) {
            options.set(name, value.to_string().trim_matches('"'))?;
        }
        options.fix_min();
        if let Some(levels) = stored.get("levels").filter(|_| options.levels.is_none()) {
            options.set("levels", &levels.to_string())?;
        }
        if options.regularizer == Regularizer::Auto {
            options.regularizer = Regularizer::Isotropic;
        }
        if options.projector == ProjectorModel::Auto {
            options.projector = ProjectorModel::Joseph;
        }
        if self.choices.take().is_some() {
            // The caller chose before it wrote, and so did the earlier run.
            for (name, value) in ["lambda", "rho"].iter().filter_map(|&name| stored.get_key_value(name)) {
                options.set(name, &value.to_string())?;
            }
        }
        let mut source = lock(&self.source);
        source.read_as_released();
        let layout = Plan::layout(&source, &options)?;
        let survey = survey_as_released(&mut source, &layout, &options)?;
        self.log.forget_warnings_after(self.warnings_before_survey);
        self.log.tell(Finding::ResumingAsReleased);
        self.plan = Plan::new(&source, survey, layout.voxel_length, &options, &self.log);
        Ok(())
    }
}
