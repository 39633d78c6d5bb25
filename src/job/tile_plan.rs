//! A plan that can be stored, so that other processes and machines can each run some of its tiles.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::output::Output;
use super::resume::resumable_runs;
use super::{Job, Purpose};
use crate::base::choices::{Coupling, Dtype};
use crate::base::error::{Error, Result};
use crate::base::messages::Fault;
use crate::base::observer::{Log, Observer};
use crate::io::scan::Scan;
use crate::io::{self, Gate, Histogram, Kind, Strength};
use crate::plan::Budget;
use crate::settings::options::{Flags, Options, Stored};
use crate::settings::report::Report;

const FORMAT: u64 = 1;
/// Each tile's job calibrates the scan again, so single slices go in groups: of no more than the second of these, and
/// in no fewer than the first. They do not depend on the machines, or a job could not be resumed on others.
const GROUPS: [usize; 2] = [16, 16];

/// How a job is shared out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Sharing {
    /// Default: a slab of a cone or of coupled slices, and else a sixteenth of the slices, but at most 16.
    pub slices_per_tile: Option<usize>,
    /// The bytes that a tile may use, unless the options give a limit. Slices are coupled only if that fits.
    pub memory_per_tile: Option<u64>,
}

/// A job's settings with every choice made, and its tiles.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TilePlan {
    format: u64,
    version: String,
    input: Option<String>,
    scan: String,
    given: Flags,
    settings: Flags,
    strength: Option<Strength>,
    /// The first detector row of each tile, and one past its last.
    pub tiles: Vec<[usize; 2]>,
    /// What may harm the result, as far as planning has seen.
    pub warnings: Vec<String>,
    /// The warnings that are reasons not to trust it.
    pub doubts: Vec<String>,
}

impl Job<'_> {
    /// Makes every choice, and divides the job into tiles that can run anywhere.
    pub fn plan(&mut self, sharing: Sharing) -> Result<TilePlan> {
        let options = &self.plan.settings.given;
        if options.init.is_some() {
            return Fault::InitNotSplit.raise();
        }
        if options.split.is_some() {
            return Fault::SeriesNotShared.raise();
        }
        if !self.plan.splits_by_rows() {
            return Fault::ConeNotSplit.raise();
        }
        if sharing.slices_per_tile == Some(0) {
            return Err(Error::input("a tile needs at least one slice"));
        }
        let own = self.resources.budget;
        let room = sharing.memory_per_tile.filter(|_| options.memory_limit.is_none());
        let budget =
            Budget { limit: room.map_or(own.limit, |room| self.plan.least(&own, false).saturating_add(room)), ..own };
        let (plan, choices) = self.settle(budget)?;
        let slabs: Vec<_> =
            plan.tiles(0, choices.is_coupled()).iter().map(|tile| plan.rows_across(&tile.kept)).collect();
        let rows = slabs[0].start..slabs[slabs.len() - 1].end;
        let step = self.scan.rows_per_slice;
        let usual =
            (!plan.is_cone() && !choices.is_coupled()).then(|| (rows.len() / step / GROUPS[0]).clamp(1, GROUPS[1]));
        let tiles = match sharing.slices_per_tile.or(usual).map(|slices| slices.saturating_mul(step)) {
            Some(height) => {
                rows.clone().step_by(height).map(|first| [first, rows.end.min(first.saturating_add(height))]).collect()
            }
            None => slabs.iter().map(|rows| [rows.start, rows.end]).collect(),
        };
        let header = &self.scan.header;
        Ok(TilePlan {
            format: FORMAT,
            version: env!("CARGO_PKG_VERSION").into(),
            input: header.path.clone(),
            scan: header.identity.checksum.clone(),
            given: header.given.given_flags(),
            settings: plan.settings.options(choices).portable_flags(),
            strength: choices.strength,
            tiles,
            warnings: self.resources.log.warnings(),
            doubts: self.resources.log.doubts(),
        })
    }
}

impl TilePlan {
    /// The plan of a job whose tiles will write to the folder of `output`. It checks that folder as a single job would, and
    /// keeps the coupling and the range of a run that it resumes.
    pub fn for_folder(
        scan: Scan,
        options: &Options,
        output: &Output,
        sharing: Sharing,
        observer: &dyn Observer,
    ) -> Result<Self> {
        if !output.is_folder() {
            return Fault::TilesNeedFolder { path: output.path.clone() }.raise();
        }
        let mut options = options.clone();
        let log = Log::new(observer);
        let reads = scan.twin().map(|scan| scan.files(&options)).transpose()?.unwrap_or_default();
        Gate::new(reads, output.force, observer).check_names([&output.path])?;
        if output.is_taken() && !output.resume && !output.force {
            return Fault::HoldsSlices { path: output.path.clone() }.raise();
        }
        let earlier = if output.resume && !output.force {
            resumable_runs(output, &log)?.pop().unwrap_or_default()
        } else {
            Flags::new()
        };
        let stored = |name: &str| earlier.get(name).and_then(|value| value.as_str());
        // The tiles follow the coupling, so it must stay as it was, whatever memory there is now.
        let sharing = match stored("couple-slices").filter(|_| options.couple_slices == Coupling::Auto) {
            Some(coupling) => {
                options.set("couple-slices", coupling).map(|()| Sharing { memory_per_tile: None, ..sharing })?
            }
            None => sharing,
        };
        let mut plan = Job::open(scan, &options, Purpose::Unknown, observer)?.plan(sharing)?;
        plan.warnings.extend(log.warnings());
        if plan.needs_range() {
            if options.rows.is_some() {
                return Fault::RangeOfSharedFolder { path: output.path.clone() }.raise();
            }
            plan.settings.extend(stored("range").map(|range| ("range".into(), range.into())));
        }
        Ok(plan)
    }

    /// Reads what [`to_json`](Self::to_json) wrote.
    pub fn from_json(text: &str) -> Result<Self> {
        match serde_json::from_str::<Self>(text) {
            Ok(plan) if plan.format > FORMAT => {
                Err(Error::input(format!("the plan has format {}; upgrade tomogrid to read it", plan.format)))
            }
            Ok(plan) if !plan.tiles.is_empty() => Ok(plan),
            _ => Err(Error::input("this is no plan; make one with `tomogrid plan`")),
        }
    }

    /// The same from a file.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        Self::from_json(&io::read_text(path)?).map_err(|error| Error::input(format!("{}: {error}", path.display())))
    }

    /// The plan as `tomogrid plan` writes it.
    pub fn to_json(&self) -> String {
        serde_json::to_string(self).expect("a plan has only string keys") + "\n"
    }

    /// Writes it. Only an earlier plan is replaced unasked.
    pub fn write(&self, path: impl AsRef<Path>, gate: &Gate) -> Result<()> {
        gate.admit(path.as_ref(), Kind::Plan)?;
        gate.write_with(path.as_ref(), Kind::Plan, |out| out.write_all(self.to_json().as_bytes()))
    }

    /// The options of one tile's job. Those of the machine, such as the threads, are taken from `machine`.
    pub fn options(&self, tile: usize, machine: &Options) -> Result<Options> {
        let Some(&[first, end]) = self.tiles.get(tile) else {
            return Fault::NoSuchTile { tile, tiles: self.tiles.len() }.raise();
        };
        let mut settings = self.settings.clone();
        settings.extend(machine.machine_flags());
        // The rows of a circle say which slices there are.
        if Options::from_flags(&settings)?.is_circle() {
            settings.remove("slices");
        }
        let stored = Stored {
            format: self.format,
            version: Some(self.version.clone()),
            settings,
            given: Some(self.given.clone()),
            scan: Some(self.scan.clone()),
            strength: self.strength,
        };
        let mut options = stored.options(&[], |error| error)?;
        options.rows = Some(first..end);
        options.borrowed.path = machine.borrowed.path.clone();
        options.borrowed.doubts_of_plan = Some(self.doubts.clone());
        Ok(options)
    }

    /// Whether its integers have no range yet. No tile can be written before they have.
    pub fn needs_range(&self) -> bool {
        self.settings.get("dtype").is_some_and(|dtype| dtype != "f32") && !self.settings.contains_key("range")
    }

    /// Solves a tile, and returns only a summary of its values, for [`with_range`](Self::with_range).
    pub fn summarise(&self, tile: usize, scan: Scan, machine: &Options, observer: &dyn Observer) -> Result<String> {
        let options = Options { dtype: Dtype::F32, ..self.options(tile, machine)? };
        let image = Job::new(scan, &options, observer)?.run()?.image;
        let [_, rows, columns] = image.shape3();
        let mut histogram = Histogram::default();
        image.values().chunks(rows * columns).for_each(|slice| histogram.add(slice));
        Ok(serde_json::json!(histogram).to_string())
    }

    /// With the range that a single job would give the integers, from the summaries of all the tiles.
    pub fn with_range(mut self, summaries: &[String]) -> Result<Self> {
        let mut whole = Histogram::default();
        for summary in summaries {
            whole.merge(
                &serde_json::from_str(summary)
                    .map_err(|error| Error::input(format!("this is no summary of a tile ({error})")))?,
            );
        }
        let range = Some(whole.window(self.options(0, &Options::default())?.dtype).range);
        self.settings.extend(Options { range, ..Options::default() }.by_flag().remove_entry("range"));
        Ok(self)
    }

    /// Makes the folder ready. With `force`, a job on the whole scan removes all old slices, as a single one would.
    pub fn prepare_folder(&self, output: &Output) -> Result<()> {
        let path = output.path.display();
        std::fs::create_dir_all(&output.path)
            .map_err(|error| Error::input(format!("cannot make {path}: {error}; choose another folder")))?;
        let gate = Gate::new(&output.keep, output.force, &());
        let old = output.earlier_results().into_iter().filter(|_| output.force && !self.settings.contains_key("rows"));
        old.into_iter().try_for_each(|path| gate.discard(&path, Kind::Unmarked))
    }

    /// One report from those of all the tiles, in their order.
    pub fn report(&self, reports: Vec<Report>) -> Result<Report> {
        let mut whole = Report::joined(reports).ok_or_else(|| Error::input("there are no reports to join"))?;
        whole.cover(self.tiles[0][0]..self.tiles[self.tiles.len() - 1][1], &self.given, &self.warnings);
        Ok(whole)
    }
}
