//! Settings as files hold them: in a report, in a result, or on their own.

use std::collections::BTreeMap;
use std::path::Path;

use serde_json::Value;

use super::Options;
use crate::base::error::{Error, Result};
use crate::io::{self, Origin};

pub(crate) type Flags = BTreeMap<String, Value>;

const FORMAT: u64 = 1;

/// A flag, and the stored values that were chosen to go with it.
const FOLLOWERS: [(&str, &[&str]); 7] = [
    ("regularizer", &["lambda", "rho"]),
    ("data-term", &["lambda", "rho", "projector"]),
    ("bin", &["lambda", "rho", "size", "slices", "thickness", "levels", "crop"]),
    ("voxel-size", &["lambda", "rho", "levels"]),
    ("rows", &["slices"]),
    ("angles", &["endpoint", "angle-unit"]),
    ("input-kind", &["air"]),
];

pub(super) fn text_of(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), String::from)
}

fn is_of_machine(name: &str) -> bool {
    Options::FLAGS.iter().any(|flag| flag.group == "Machine" && flag.field.replace('_', "-") == name)
}

/// Where stored settings came from.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Borrowed {
    /// The scan, as it was named.
    pub input: String,
    /// The flags that its job was given.
    pub given: Flags,
    /// The stored values that no flag has replaced.
    pub stored: Flags,
}

#[derive(serde::Deserialize)]
struct Stored {
    format: u64,
    settings: Flags,
    input: Option<String>,
    #[serde(default)]
    given: Flags,
}

fn read(path: &Path) -> Result<Stored> {
    let refused = |problem: &str| Error::input(format!("{}: {problem}", path.display()));
    if let Some(Origin { settings, input, given, .. }) = io::open(path, None).ok().and_then(|file| file.metadata.origin)
    {
        return Ok(Stored { format: FORMAT, settings, input, given });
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
    /// [`set`](Self::set) takes them. A stored choice is made anew if one of them changes what it was made for. A job on
    /// another scan does not take what was read from the stored one, such as its pitch or its shifts.
    pub fn from_file(path: impl AsRef<Path>, flags: &[(&str, &str)]) -> Result<Self> {
        let in_file = |error: Error| Error::input(format!("{}: {error}", path.as_ref().display()));
        let Stored { settings: mut stored, input, given, .. } = read(path.as_ref())?;
        stored.retain(|name, _| !is_of_machine(name));
        let with_flags = |stored: &Flags| {
            let mut options = Self::from_flags(stored).map_err(in_file)?;
            flags.iter().try_for_each(|(name, text)| options.set(name, text)).map(|()| options)
        };
        let (before, after) = (Self::from_flags(&stored).map_err(in_file)?, with_flags(&stored)?);
        let (old, new) = (before.by_flag(), after.by_flag());
        for (_, followers) in FOLLOWERS.iter().filter(|(name, _)| old.get(*name) != new.get(*name)) {
            stored.retain(|name, _| !followers.contains(&name.as_str()));
        }
        let mut options = with_flags(&stored)?;
        // A stored λ has its sharpness in it already.
        if let Some(lambda) = options.lambda.filter(|_| flags.iter().all(|flag| flag.0 != "lambda")) {
            (options.lambda, options.sharpness) = (Some(lambda * (before.sharpness - options.sharpness).exp2()), 0.0);
        } else if options.lambda.is_some() && flags.iter().all(|flag| flag.0 != "sharpness") {
            options.sharpness = 0.0;
        }
        stored.retain(|name, _| flags.iter().all(|flag| flag.0.replace('_', "-") != *name));
        Ok(Self { borrowed: input.map(|input| Borrowed { input, given, stored }), ..options })
    }

    pub(crate) fn from_flags(flags: &Flags) -> Result<Self> {
        let mut options = Self::default();
        flags.iter().try_for_each(|(name, value)| options.set(name, &text_of(value))).map(|()| options)
    }

    /// The settings by flag, without those of the machine.
    pub(crate) fn portable_flags(&self) -> Flags {
        self.by_flag().into_iter().filter(|(name, _)| !is_of_machine(name)).collect()
    }

    /// Those that are not the default, the machine's too.
    pub(crate) fn differences(&self) -> Flags {
        let defaults = Self::default().by_flag();
        self.by_flag().into_iter().filter(|(name, value)| defaults.get(name) != Some(value)).collect()
    }

    /// The same without the machine's.
    pub(crate) fn changed_flags(&self) -> Flags {
        self.differences().into_iter().filter(|(name, _)| !is_of_machine(name)).collect()
    }

    /// A file for [`from_file`](Self::from_file), in which what is automatic stays so.
    #[cfg(feature = "cli")]
    pub(crate) fn to_file(&self, path: &Path) -> Result<()> {
        let stored = serde_json::json!({"format": FORMAT, "settings": self.changed_flags()});
        io::write_whole(path, format!("{stored:#}\n").as_bytes())
    }
}

/// Flags as they are typed.
pub(crate) fn words(flags: &Flags) -> Vec<String> {
    let typed = |(name, value): (&String, &Value)| match value {
        Value::Bool(true) => vec![format!("--{name}")],
        _ => vec![format!("--{name}"), text_of(value)],
    };
    flags.iter().flat_map(typed).collect()
}
