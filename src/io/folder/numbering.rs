//! The numbers in file names: their order and their gaps.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::names::{abridged, name, stem};
use super::role::words;

#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Part {
    Number(u128),
    Text(Vec<u8>),
}

/// Sorts `p9` before `p10`, whatever the case and the extension.
pub(super) fn natural_key(path: &Path) -> Vec<Part> {
    let stem = stem(path).to_lowercase();
    let runs = stem.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
    let part = |run: &[u8]| match String::from_utf8_lossy(run).parse() {
        Ok(number) if run[0].is_ascii_digit() => Part::Number(number),
        _ => Part::Text(run.into()),
    };
    runs.map(part).collect()
}

pub(super) fn numbers(path: &Path) -> Vec<u128> {
    let number = |part| if let Part::Number(number) = part { Some(number) } else { None };
    natural_key(path).into_iter().filter_map(number).collect()
}

/// Whatever suggests that the sorted `files` are not one unbroken series.
pub(super) fn irregularities(files: &[PathBuf]) -> Vec<String> {
    let mut series: BTreeMap<Vec<String>, Vec<&Path>> = BTreeMap::new();
    for file in files {
        series.entry(words(&stem(file))).or_default().push(file);
    }
    let mut found = Vec::new();
    if series.len() > 1 {
        let starts = abridged(series.values().map(|files| name(files[0])));
        found.push(format!("the frames form {} series, read one after another, from {starts}", series.len()));
    }
    let twins = files.windows(2).filter(|pair| natural_key(&pair[0]) == natural_key(&pair[1]));
    let twins: Vec<String> = twins.map(|pair| format!("{} and {}", name(&pair[0]), name(&pair[1]))).collect();
    if !twins.is_empty() {
        found.push(format!("the same number is on {}; each counts as a frame", abridged(twins)));
    }
    let gaps: Vec<String> = series.values().flat_map(|files| gaps(files)).collect();
    if !gaps.is_empty() {
        found.push(format!("the numbers have a gap {}; check that the angles allow for that", abridged(gaps)));
    }
    found
}

fn gaps(files: &[&Path]) -> Vec<String> {
    let numbers: Vec<Vec<u128>> = files.iter().map(|file| numbers(file)).collect();
    let steps_of = |field: usize| -> Option<Vec<u128>> {
        numbers.windows(2).map(|pair| pair[1].get(field)?.checked_sub(*pair[0].get(field)?)).collect()
    };
    // A name may also hold a date or an angle. The counter is the number that rises by the smallest usual step.
    let with_usual_step = |steps: Vec<u128>| {
        let mut sorted = steps.clone();
        sorted.sort_unstable();
        let usual = sorted[sorted.len().checked_sub(1)? / 2];
        (usual > 0).then_some((usual, steps))
    };
    let counter = (0..numbers[0].len()).filter_map(steps_of).filter_map(with_usual_step).min();
    let Some((usual, steps)) = counter else { return Vec::new() };
    let wide = files.windows(2).zip(steps).filter(|(_, step)| *step > usual);
    wide.map(|(pair, _)| format!("between {} and {}", name(pair[0]), name(pair[1]))).collect()
}
