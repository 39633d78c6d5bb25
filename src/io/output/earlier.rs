//! Sets the finished slices of an earlier method's run aside, as a result that opens.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use crc32fast::Hasher;
use serde_json::Value;

use super::destination::{Destination, journals_at};
use super::gate::{Gate, unused};
use super::growing::Growing;
use super::journal::{Contents, Journal, peek};
use super::names::{WAITING, journal_range, names_slices, slice_name};
use super::single_file::SingleFile;
use super::target::Target;
use crate::base::choices::Dtype;
use crate::base::error::Result;
use crate::io::Product;
use crate::io::partial::write_failed;
use crate::io::{Stack, VoxelSize};

/// How often, and for how long, a job waits for another that shares its folder and is setting the same run aside.
const WAITS: (usize, Duration) = (600, Duration::from_millis(50));

type Identity = BTreeMap<String, Value>;

/// The output of the run that wrote this journal, as if it lay at `path` and had this `shape`.
fn target<'a>(journal: &Contents, path: &'a Path, shape: &'a [usize], gate: &'a Gate<'a>) -> Target<'a> {
    let header = &journal.header.0;
    let text = |name: &str| header.identity.get(name).and_then(Value::as_str);
    let range = text("range")
        .and_then(|range| range.split_once(':'))
        .and_then(|(low, high)| Some([low.parse().ok()?, high.parse().ok()?]));
    Target {
        path,
        shape,
        voxel: header.voxel_size.map(|length| VoxelSize { length, unit: header.unit.clone() }),
        dtype: text("dtype").and_then(|dtype| dtype.parse().ok()).unwrap_or(Dtype::F32),
        range,
        first_slice: 0,
        whole_scan: true,
        resumable: true,
        product: Product::Reconstruction,
        resume: false,
        renew: false,
        gate,
        identity: header.identity.clone(),
    }
}

/// Writes the slices of a hidden file that pass the journal's checksums to `path`, and returns their number.
fn export(journal: &Contents, hidden: &Growing, path: &Path) -> Result<usize> {
    let header = &journal.header.0;
    let mut slices = 0_usize;
    for (entry, _) in &journal.entries {
        let mut hasher = Hasher::new();
        let are_there =
            (slices..slices.saturating_add(entry.slices)).all(|slice| hidden.hash_values(slice, &mut hasher).is_ok());
        if !are_there || hasher.finalize() != entry.crc32 {
            break;
        }
        slices += entry.slices;
    }
    if slices == 0 {
        return Ok(0);
    }
    let [_, rows, columns] = hidden.encoding.contents.shape3();
    let shape = if header.shape.len() == 3 { vec![slices, rows, columns] } else { header.shape.clone() };
    let gate = &Gate::new([""; 0], false, &());
    let (mut destination, _) = Destination::open(target(journal, path, &shape, gate))?;
    destination.begin(header.choices.clone(), header.origin.clone())?;
    let mut values = hidden.first_slices(slices)?;
    let scale = hidden.encoding.contents.scale();
    let value = |stored: f32| scale.map_or(stored, |(low, step)| (low + step * f64::from(stored)) as f32);
    for slice in 0..slices {
        destination.append(&Vec::from_iter(values.read(&[slice], 0..rows)?.into_iter().map(value)), Value::Null)?;
    }
    destination.finish().map(|_| slices)
}

fn remove(path: &Path) -> Result<()> {
    fs::remove_file(path).or_else(|error| if path.exists() { Err(write_failed(path, error)) } else { Ok(()) })
}

fn set_file_aside(output: &Path, journal: &Contents) -> Result<(PathBuf, usize)> {
    let gate = &Gate::new([""; 0], false, &());
    let hidden = SingleFile::hidden_file(
        &target(journal, output, &journal.header.0.shape, gate),
        journal.header.0.origin.clone(),
    )?;
    let file = PathBuf::from_iter(output.components());
    let path = unused("earlier", |word| match file.to_str().and_then(|path| path.strip_suffix(".ome.zarr")) {
        Some(name) => format!("{name}.{word}.ome.zarr").into(),
        None => file.with_extension(word).with_added_extension(file.extension().unwrap_or_default()),
    });
    let slices = export(journal, &hidden, &path)?;
    remove(&hidden.path).map(|()| (path, slices))
}

/// The jobs that shared the folder share the new one too.
fn set_slices_aside(folder: &Path, journal_path: &Path, journal: &Contents) -> Result<(PathBuf, usize)> {
    let name = journal_path.file_name().unwrap_or_default();
    let mut names: Vec<String> = name.to_str().and_then(journal_range).unwrap_or_default().map(slice_name).collect();
    names.retain(|name| folder.join(name).is_file());
    let whole = folder.canonicalize().unwrap_or_else(|_| folder.into());
    let candidates = (1..).map(|number| {
        whole.with_added_extension(if number == 1 { "earlier".into() } else { format!("earlier{number}") })
    });
    let is_free = |aside: &PathBuf| {
        !aside.is_file() && !aside.join(name).exists() && !names.iter().any(|name| aside.join(name).exists())
    };
    let aside = candidates.into_iter().find(is_free).expect("a folder holds finitely many names");
    let failed = |error| write_failed(&aside, error);
    fs::create_dir_all(&aside).map_err(failed)?;
    let waiting = Growing::of_floats(folder.join(WAITING), &journal.header.0.shape);
    if waiting.path.exists() {
        let slices = export(journal, &waiting, &aside)?;
        names.iter().map(|name| folder.join(name)).chain([waiting.path]).try_for_each(|path| remove(&path))?;
        return Ok((aside, slices));
    }
    names.iter().try_for_each(|name| fs::rename(folder.join(name), aside.join(name))).map_err(failed)?;
    fs::read(journal_path).and_then(|bytes| fs::write(aside.join(name), bytes)).map_err(failed)?;
    Ok((aside, names.len()))
}

/// Clears every run at an output whose identity `is_earlier` out of the way. Returns where their slices are now, and how
/// many.
pub(crate) fn set_aside(output: &Path, is_earlier: impl Fn(&Identity) -> bool) -> Result<BTreeMap<PathBuf, usize>> {
    let is_folder = names_slices(output);
    let mut moved = BTreeMap::new();
    for path in journals_at(output) {
        let is_there = || peek(&path).is_some_and(|header| is_earlier(&header.identity));
        let mut waits = 0;
        while is_there() {
            let mut journal = match Journal::lock(path.clone(), output) {
                Err(_) if is_folder && waits < WAITS.0 => {
                    waits += 1;
                    std::thread::sleep(WAITS.1);
                    continue;
                }
                journal => journal?,
            };
            let Some(contents) = journal.read()?.filter(|contents| is_earlier(&contents.header.0.identity)) else {
                break;
            };
            let (aside, slices) = if is_folder {
                set_slices_aside(output, &path, &contents)?
            } else {
                set_file_aside(output, &contents)?
            };
            journal.cut(0)?;
            *moved.entry(aside).or_default() += slices;
        }
    }
    moved.retain(|_, slices| *slices > 0);
    Ok(moved)
}
