//! Settings as files hold them: in a report, in a result, or on their own.

use std::path::Path;

use serde_json::Value;

use super::borrowed::{Borrowed, MEASURED, StoredPenalty};
use super::values::text_of;
use super::{Flags, Options};
use crate::base::choices::Solver;
use crate::base::error::{Error, Result};
use crate::io::{self, Origin, Strength};

const FORMAT: u64 = 1;

/// A flag, and the stored values that were chosen to go with it.
const FOLLOWERS: [(&str, &[&str]); 11] = [
    ("regularizer", &["lambda", "rho", "guard"]),
    ("data-term", &["lambda", "rho", "projector", "guard"]),
    ("lambda", &["guard"]),
    ("rho", &["guard"]),
    ("solver", &["guard"]),
    ("bin", &["lambda", "rho", "size", "slices", "thickness", "levels", "crop"]),
    ("voxel-size", &["lambda", "rho", "levels"]),
    ("rows", &["slices"]),
    ("columns", &["size", "levels"]),
    ("angles", &["endpoint", "angle-unit"]),
    ("input-kind", &["air"]),
];

fn is_of_machine(name: &str) -> bool {
    Options::FLAGS.iter().any(|flag| flag.group == "Machine" && flag.field.replace('_', "-") == name)
}

/// Release 0.1.0 did not record what was given. These it measured unless told.
const MEASURED_BY_0_1_0: [&str; 4] = ["center", "air", "lambda", "rho"];

#[derive(serde::Deserialize)]
pub(crate) struct Stored {
    pub format: u64,
    /// Only a job's own records have one.
    pub version: Option<String>,
    pub settings: Flags,
    pub given: Option<Flags>,
    pub scan: Option<String>,
    pub strength: Option<Strength>,
}

impl Stored {
    fn given(&self) -> Flags {
        self.given.clone().unwrap_or_else(|| {
            let is_automatic = self.version.is_some()
                && self.settings.get("solver").is_none_or(|solver| solver == "auto" || solver == "fbp");
            let mut given = self.settings.clone();
            given.retain(|name, _| !is_automatic || !MEASURED_BY_0_1_0.contains(&name.as_str()));
            given
        })
    }

    /// `flags` win. A stored choice is made anew if one of them changes what it was made for.
    pub fn options(mut self, flags: &[(&str, &str)], in_file: impl Fn(Error) -> Error) -> Result<Options> {
        let with_flags = |stored: &Flags| {
            let mut options = Options::from_flags(stored).map_err(&in_file)?;
            flags.iter().try_for_each(|(name, text)| options.set(name, text)).map(|()| options)
        };
        let is_flag = |name: &str| flags.iter().any(|flag| flag.0.replace('_', "-") == name);
        let mut given = self.given();
        let before = Options::from_flags(&self.settings).map_err(&in_file)?;
        let old = before.by_flag();
        let new = with_flags(&self.settings)?.by_flag();
        // On other trajectories the rows are some of the slices, and leave their number as it is.
        let is_changed = |name: &str| old.get(name) != new.get(name) && (name != "rows" || before.is_circle());
        for (_, followers) in FOLLOWERS.iter().filter(|(name, _)| is_changed(name)) {
            self.settings.retain(|name, _| !followers.contains(&name.as_str()));
        }
        // Shifts were measured only for the views in use.
        if ["view-step", "view-range"].iter().any(|name| old.get(*name) != new.get(*name)) {
            self.settings.remove("align");
            self.settings.extend(given.get("align").map(|align| ("align".into(), align.clone())));
        }
        // The steps and an objective exclude each other, so asking for one discards what was chosen for the other.
        let becomes = |name: &str, value: &str| old.get(name) != new.get(name) && new[name] == value;
        let chosen: &[&str] = match () {
            _ if becomes("solver", "steps") => &["lambda", "rho", "regularizer"],
            _ if becomes("guard", "off") => &["solver"],
            _ => &[],
        };
        self.settings.retain(|name, _| !chosen.contains(&name.as_str()) || given.contains_key(name));
        let mut options = with_flags(&self.settings)?;
        // A weight means nothing without its penalty.
        let has_weight = ["lambda", "rho"].iter().any(|name| given.contains_key(*name) || is_flag(name));
        if has_weight && !given.contains_key("regularizer") {
            given.extend(self.settings.get("regularizer").map(|kind| ("regularizer".into(), kind.clone())));
        }
        let is_measured = |name: &str| MEASURED.contains(&name) && !is_flag(name) && given.get(name) != old.get(name);
        let mut measured: Vec<&str> =
            self.settings.keys().map(String::as_str).filter(|name| is_measured(name)).collect();
        let mut penalty = None;
        // A stored λ has its sharpness in it already.
        if let Some(lambda) = options.lambda.filter(|_| !is_flag("lambda")) {
            if measured.contains(&"lambda") {
                let sharpness = given.get("sharpness").and_then(Value::as_f64).unwrap_or(0.0);
                let weights = [lambda * sharpness.exp2(), options.rho.unwrap_or(0.0)];
                penalty = Some(StoredPenalty { kind: options.regularizer, weights, strength: self.strength });
                let wanted = if is_flag("sharpness") { options.sharpness } else { sharpness };
                options.lambda = Some(lambda * (sharpness - wanted).exp2());
                given.insert("sharpness".into(), wanted.into());
                measured.push("sharpness");
            } else {
                options.lambda = Some(lambda * (before.sharpness - options.sharpness).exp2());
            }
            options.sharpness = 0.0;
        } else if options.lambda.is_some() && !is_flag("sharpness") {
            options.sharpness = 0.0;
        } else if !is_flag("sharpness") {
            options.sharpness = given.get("sharpness").and_then(Value::as_f64).unwrap_or(options.sharpness);
        }
        let mut values = options.by_flag();
        values.retain(|name, _| measured.contains(&name.as_str()));
        options.borrowed = Borrowed {
            scan: self.scan,
            measured: values,
            given,
            penalty,
            took_steps: options.solver == Solver::Steps,
            ..Borrowed::default()
        };
        Ok(options)
    }
}

fn read(path: &Path) -> Result<Stored> {
    let refused = |problem: &str| Error::input(format!("{}: {problem}", path.display()));
    if let Some(origin) = io::open(path, None).ok().and_then(|file| file.metadata.origin) {
        let Origin { version, settings, given, scan, strength, .. } = origin;
        return Ok(Stored { format: FORMAT, version: Some(version), settings, given: Some(given), scan, strength });
    }
    match serde_json::from_str::<Stored>(&io::read_text(path)?) {
        Ok(stored) if stored.format <= FORMAT => Ok(stored),
        Ok(stored) => Err(refused(&format!("it has format {}; upgrade tomogrid to read it", stored.format))),
        Err(error) => {
            Err(refused(&format!("it holds no settings ({error}); give a report, or a result that records them")))
        }
    }
}

impl Options {
    /// The settings in a report, a result or a file that the viewer saved, except those of the machine. `flags` win, as
    /// [`set`](Self::set) takes them. A job on another scan takes only what the user chose, and the penalty with its
    /// strength relative to the noise. It measures the rest again.
    pub fn from_file(path: impl AsRef<Path>, flags: &[(&str, &str)]) -> Result<Self> {
        let path = path.as_ref();
        let mut stored = read(path)?;
        stored.settings.retain(|name, _| !is_of_machine(name));
        let mut options = stored.options(flags, |error| Error::input(format!("{}: {error}", path.display())))?;
        options.borrowed.path = Some(path.into());
        Ok(options)
    }

    pub(crate) fn from_flags(flags: &Flags) -> Result<Self> {
        let mut options = Self::default();
        flags.iter().try_for_each(|(name, value)| options.set(name, &text_of(value))).map(|()| options)
    }

    /// The settings by flag, without those of the machine.
    pub(crate) fn portable_flags(&self) -> Flags {
        self.by_flag().into_iter().filter(|(name, _)| !is_of_machine(name)).collect()
    }

    /// Those of the machine alone.
    pub(crate) fn machine_flags(&self) -> Flags {
        self.by_flag().into_iter().filter(|(name, _)| is_of_machine(name)).collect()
    }

    /// Only what the user chose, so that the rest is found again.
    pub fn as_given(&self) -> Result<Self> {
        let mut given = Self::from_flags(&self.given_flags())?;
        given.take_machine(self);
        Ok(given)
    }

    /// Takes the backend, the threads and the other settings of the machine from `other`.
    pub fn take_machine(&mut self, other: &Self) {
        let Self { backend, device, device_memory, threads, memory_limit, scratch, .. } = other.clone();
        *self = Self { backend, device, device_memory, threads, memory_limit, scratch, ..self.clone() };
    }

    /// The settings that are not the default, by flag.
    pub fn differences(&self) -> Flags {
        let defaults = Self::default().by_flag();
        self.by_flag().into_iter().filter(|(name, value)| defaults.get(name) != Some(value)).collect()
    }

    /// The same without the machine's.
    pub fn changed_flags(&self) -> Flags {
        self.differences().into_iter().filter(|(name, _)| !is_of_machine(name)).collect()
    }

    /// The text of a file for [`from_file`](Self::from_file), in which what is automatic stays so. Whatever they hold
    /// beyond the options that the user `chose` applies only to the scan with this checksum.
    pub(crate) fn to_json(&self, chose: &Self, scan: &str) -> String {
        let mut stored = serde_json::json!({"format": FORMAT, "settings": self.changed_flags()});
        if chose.given_flags() != self.changed_flags() {
            stored["given"] = serde_json::json!(chose.given_flags());
            stored["scan"] = scan.into();
        }
        format!("{stored:#}\n")
    }
}

/// Flags as they are typed on the command line.
pub fn words(flags: &Flags) -> Vec<String> {
    let typed = |(name, value): (&String, &Value)| match value {
        Value::Bool(true) => vec![format!("--{name}")],
        _ => vec![format!("--{name}"), text_of(value)],
    };
    flags.iter().flat_map(typed).collect()
}
