//! What must not change between a run and its resumption.

use std::ops::Range;
use std::path::PathBuf;

use serde_json::{Value, json};

use super::Job;
use super::output::Output;
use crate::base::choices::Backend;
use crate::base::error::Result;
use crate::base::messages::Finding;
use crate::base::observer::Log;
use crate::io;
use crate::plan::Plan;
use crate::settings::options::Flags;

/// The key and the version of the method, from the corrections to the solver. Slices of two versions are never mixed.
const METHOD: (&str, u32) = ("preparation", 5);
/// A resumed job keeps these as they were when it began.
const BACKEND: &str = "backend";
const TILES: &str = "tiles";
const OF_MACHINE: [&str; 5] = ["threads", "memory-limit", "scratch", "device", "device-memory"];

fn is_current(identity: &Flags) -> bool {
    identity.get(METHOD.0) == Some(&json!(METHOD.1))
}

/// The identities of the runs at an output that can be resumed. What an earlier method has left is set aside first.
pub(super) fn resumable_runs(output: &Output, log: &Log) -> Result<Vec<Flags>> {
    for (path, slices) in io::set_aside(&output.path, |identity| !is_current(identity))? {
        log.tell(Finding::EarlierSetAside { slices, path });
    }
    Ok(io::earlier_identities(&output.path))
}

fn rows_of(identity: &Flags) -> Option<Range<usize>> {
    let (first, end) = identity.get("rows")?.as_str()?.split_once(':')?;
    Some(first.parse().ok()?..end.parse().ok()?)
}

impl Job<'_> {
    /// The plan for this output, and the identity of the run that it resumes. That run's tiles stay. `auto` also goes on with
    /// its backend, so that the bytes are those of an unbroken run, though the CPU may finish what a GPU began.
    pub(super) fn plan_for(&self, output: &Output) -> Result<(Plan, Option<Flags>)> {
        let earlier = if output.resume { resumable_runs(output, &self.resources.log)? } else { Vec::new() };
        let earlier = earlier.into_iter().find(|identity| rows_of(identity) == self.plan.settings.given.rows);
        let stored = |key: &str| earlier.as_ref().and_then(|identity| identity.get(key));
        if stored(BACKEND) == Some(&json!(Backend::Cpu)) {
            self.resources.engine.gpu.close();
        }
        let cutting = stored(TILES).and_then(|tiles| serde_json::from_value(tiles.clone()).ok());
        let plan = cutting.map_or_else(|| self.plan.clone(), |cutting| self.plan.cut_as(cutting));
        let plan = if output.frames.is_some() { plan.whole() } else { plan };
        self.resources.make_room(&plan, self.resources.budget, plan.settings.given_choices().is_coupled())?;
        Ok((self.on_device(&plan, earlier.is_none())?, earlier))
    }

    /// Everything that the result's bytes depend on.
    pub(super) fn identity(&self, plan: &Plan, earlier: Option<&Flags>) -> Result<Flags> {
        let header = &self.scan.header;
        let mut identity = plan.settings.options(self.choices.unwrap_or(plan.settings.given_choices())).by_flag();
        identity.retain(|name, _| !OF_MACHINE.contains(&name.as_str()));
        let files: Vec<PathBuf> = header.identity.files.iter().chain(&header.given.init).cloned().collect();
        identity.insert("input".into(), json!([io::fingerprint(&files)?, header.identity.checksum]));
        identity.insert(METHOD.0.into(), json!(METHOD.1));
        identity.insert("parts".into(), json!(plan.parts()));
        for (key, own) in [(BACKEND, json!(self.resources.engine.describe().0)), (TILES, json!(plan.cutting()))] {
            identity.insert(key.into(), earlier.and_then(|earlier| earlier.get(key).cloned()).unwrap_or(own));
        }
        Ok(identity)
    }

    /// Warns if the output is a folder in which slices of another volume will stay.
    pub(super) fn check_neighbours(&self, own: &Flags, output: &Output) {
        let part = |identity: &Flags, key: &str| -> Option<Value> {
            identity.get(key).map(|value| if key == "input" { value[1].clone() } else { value.clone() })
        };
        let keys = [
            (METHOD.0, "method"),
            ("input", "scan"),
            ("size", "size"),
            ("thickness", "size"),
            ("bin", "binning"),
            ("pitch", "pitch"),
        ];
        for other in io::earlier_identities(&output.path).iter().filter(|_| output.is_folder()) {
            let stays = rows_of(own)
                .zip(rows_of(other))
                .is_some_and(|(own, other)| own.end <= other.start || other.end <= own.start);
            if let Some((_, setting)) = keys.into_iter().find(|(key, _)| stays && part(own, key) != part(other, key)) {
                self.resources.log.tell(Finding::MixedFolder { path: output.path.clone(), setting });
            }
        }
    }
}
