//! Twelve numbers for each view, as text or NPY.

use std::path::Path;

use super::cells::cells;
use super::read_plain_text;
use crate::base::error::Result;
use crate::io::formats::npy;
use crate::io::input::{Input, bad_file};

/// A comma marks decimals if that leaves twelve numbers, and parts numbers otherwise.
fn numbers(line: &str) -> Vec<Option<f64>> {
    let split = |line: &str, separator: u8| {
        let filled = cells(line, separator).into_iter().filter(|cell| !cell.is_empty());
        Vec::from_iter(filled.map(|cell| cell.replace(',', ".").parse().ok()))
    };
    let spaced = line.replace(['\t', ';', '|', '[', ']'], " ");
    match split(&spaced, b' ') {
        found if found.len() == 12 && !found.contains(&None) => found,
        _ => split(&spaced.replace(' ', ","), b','),
    }
}

/// Numbers that are not finite are left for the caller to name.
pub(crate) fn read_vectors(path: &Path) -> Result<Vec<[f64; 12]>> {
    let mut input = Input::open(path)?;
    if input.holds(0, npy::SIGNATURE) {
        return npy::read_rows(input);
    }
    let mut views = Vec::new();
    for (line, at) in read_plain_text(path)?.lines().zip(1..) {
        let found = numbers(line.split('#').next().unwrap_or_default());
        match found.iter().copied().collect::<Option<Vec<f64>>>().map(<[f64; 12]>::try_from) {
            Some(Ok(view)) => views.push(view),
            // Titles and headings.
            _ if found.is_empty() || (views.is_empty() && found[0].is_none()) => {}
            _ => {
                let problem = format!(
                    "line {at}, which is view {}, is not twelve numbers; give ASTRA's twelve for each view",
                    views.len()
                );
                return Err(bad_file(path, problem));
            }
        }
    }
    if views.is_empty() {
        Err(bad_file(path, "no line has twelve numbers; give ASTRA's twelve for each view"))
    } else {
        Ok(views)
    }
}
