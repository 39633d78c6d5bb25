//! The numbers in file names: their order and their gaps.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use super::names::{abridged, name, stem};
use super::role::words;

pub(in crate::io) const GAP: &str = "the numbers have a gap";
const MOST_RUNS: usize = 8;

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

/// The series that the sorted `files` form, the longest first. Names differ in their words, or in a number before a
/// counter that starts again.
pub(super) fn series(files: &[PathBuf]) -> Vec<Vec<PathBuf>> {
    fn grouped<K: Ord>(files: &[PathBuf], key: impl Fn(&PathBuf) -> K) -> Vec<Vec<PathBuf>> {
        let mut groups: BTreeMap<K, Vec<PathBuf>> = BTreeMap::new();
        files.iter().for_each(|file| groups.entry(key(file)).or_default().push(file.clone()));
        groups.into_values().collect()
    }
    let split = |files: Vec<PathBuf>| {
        let runs = grouped(&files, |file| numbers(file).split_last().map(|split| split.1.to_vec()));
        let starts_again = grouped(&files, |file| numbers(file).pop()).len() < files.len();
        // Many short runs are the decimals of an angle.
        if starts_again && runs.len() <= MOST_RUNS.min(files.len() / MOST_RUNS) { runs } else { vec![files] }
    };
    let mut all: Vec<_> = grouped(files, |file| words(&stem(file))).into_iter().flat_map(split).collect();
    all.sort_by_key(|files| std::cmp::Reverse(files.len()));
    all
}

/// A pattern for the names of a series.
pub(super) fn pattern_of(files: &[PathBuf]) -> String {
    let [first, last] = [&files[0], &files[files.len() - 1]].map(|file| stem(file));
    let shared: String = first.chars().zip(last.chars()).take_while(|(a, b)| a == b).map(|pair| pair.0).collect();
    format!("{}*", shared.trim_end_matches(|c: char| c.is_ascii_digit()))
}

/// Whatever suggests that the sorted `files` are not one unbroken series.
pub(super) fn irregularities(files: &[PathBuf]) -> Vec<String> {
    let mut found = Vec::new();
    let twins = files.windows(2).filter(|pair| natural_key(&pair[0]) == natural_key(&pair[1]));
    let twins: Vec<String> = twins.map(|pair| format!("{} and {}", name(&pair[0]), name(&pair[1]))).collect();
    if !twins.is_empty() {
        found.push(format!("the same number is on {}; each counts as a frame", abridged(twins)));
    }
    let gaps: Vec<String> = series(files).iter().flat_map(|files| gaps(files)).collect();
    if !gaps.is_empty() {
        found.push(format!("{GAP} {}; check that the angles allow for that", abridged(gaps)));
    }
    found
}

/// Each file's number, and their usual step. A name may also hold a date or an angle: the counter is the number that rises
/// by the smallest usual step.
fn counter(files: &[PathBuf]) -> Option<(Vec<u128>, u128)> {
    let numbers: Vec<Vec<u128>> = files.iter().map(|file| numbers(file)).collect();
    let with_usual_step = |field: usize| {
        let counts = numbers.iter().map(|numbers| numbers.get(field).copied()).collect::<Option<Vec<u128>>>()?;
        let mut steps = counts.windows(2).map(|pair| pair[1].checked_sub(pair[0])).collect::<Option<Vec<u128>>>()?;
        steps.sort_unstable();
        let usual = steps[steps.len().checked_sub(1)? / 2];
        (usual > 0).then_some((counts, usual))
    };
    (0..numbers.first()?.len()).filter_map(with_usual_step).min_by_key(|counter| counter.1)
}

fn gaps(files: &[PathBuf]) -> Vec<String> {
    let Some((counts, usual)) = counter(files) else { return Vec::new() };
    let wide = files.windows(2).zip(counts.windows(2)).filter(|(_, counts)| counts[1] - counts[0] > usual);
    wide.map(|(pair, _)| format!("between {} and {}", name(&pair[0]), name(&pair[1]))).collect()
}

/// The first of the sorted `views` after which a frame is missing. The numbers of `fields` may fill a gap.
pub(super) fn before_missing<'a>(views: &'a [PathBuf], fields: &[PathBuf]) -> Option<&'a PathBuf> {
    let (counts, usual) = counter(views)?;
    let filled: BTreeSet<u128> = fields.iter().flat_map(|file| numbers(file)).collect();
    let gaps = Vec::from_iter((1..counts.len()).filter(|&at| counts[at] - counts[at - 1] >= usual.saturating_mul(2)));
    // Numbers that often skip are rounded angles or times.
    let is_count = 5 * gaps.len() <= counts.len() && counts.windows(2).all(|pair| (pair[1] - pair[0]) % usual == 0);
    let is_filled = |&at: &usize| {
        filled.range(counts[at - 1] + 1..counts[at]).count() as u128 + 1 >= (counts[at] - counts[at - 1]) / usual
    };
    gaps.into_iter().find(|at| is_count && !is_filled(at)).map(|at| &views[at - 1])
}
