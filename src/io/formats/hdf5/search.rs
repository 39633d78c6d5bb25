//! Looks through a file of unknown layout.

use std::collections::VecDeque;
use std::path::Path;

use rust_hdf5::LinkClass;

use super::links::open_file;
use crate::base::error::{Error, Result};
use crate::base::messages::Fault;
use crate::io::input::bad_file;

/// Hard links can form a loop.
const MAX_GROUPS: usize = 2000;

/// A name that reaches a dataset.
pub(super) struct Entry {
    pub name: String,
    pub axes: Vec<u64>,
}

/// Lists the datasets, shallow ones first. Soft links would only repeat them, and broken links are left out.
pub(super) fn list_datasets(path: &Path) -> Result<Vec<Entry>> {
    let file = open_file(path)?;
    let mut entries = Vec::new();
    let mut groups = VecDeque::from([(String::new(), file.root_group())]);
    for _ in 0..MAX_GROUPS {
        let Some((prefix, group)) = groups.pop_front() else { break };
        for link in group.link_names().unwrap_or_default() {
            if matches!(group.link_class(&link), Ok(LinkClass::Soft { .. })) {
                continue;
            }
            let name = format!("{prefix}/{link}");
            if let Ok(axes) = file.dataset(&name).and_then(|dataset| dataset.shape()) {
                entries.push(Entry { name, axes });
            } else if let Ok(inner) = group.group(&link) {
                groups.push_back((name, inner));
            }
        }
    }
    Ok(entries)
}

/// The datasets of three axes, or failing those of two, or else of a time series' four.
pub(super) fn candidates(entries: &[Entry]) -> Vec<&Entry> {
    let of_rank = |rank| entries.iter().filter(|entry| entry.axes.len() == rank).collect::<Vec<_>>();
    [3, 2, 4].into_iter().map(of_rank).find(|found| !found.is_empty()).unwrap_or_default()
}

/// The error for a dataset that is not among `entries`.
pub(super) fn missing(path: &Path, name: &str, entries: &[Entry]) -> Error {
    const SHOWN: usize = 8;
    let candidates = candidates(entries);
    if candidates.is_empty() {
        let problem = "it holds no readable dataset of two or three axes; check that the files it links to are there";
        return bad_file(path, format!("there is no {name}; {problem}"));
    }
    let mut names: Vec<_> = candidates.iter().take(SHOWN).map(|it| format!("{} {:?}", it.name, it.axes)).collect();
    if candidates.len() > SHOWN {
        names.push(format!("and {} more", candidates.len() - SHOWN));
    }
    Error::new(Fault::NoSuchDataset { path: path.into(), name: name.into(), others: names.join(", ") })
}
