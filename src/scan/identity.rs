//! Knows a scan by its content, wherever it lies and whatever it is called.

use std::path::PathBuf;

use crc32fast::Hasher;

use super::fields;
use crate::base::choices::{BeamShape, Order};
use crate::base::error::Result;
use crate::io::scan::Scan;
use crate::io::{self, ScanFile, Wishes};
use crate::settings::options::{Align, Angles, Options, Vectors};

pub(crate) struct Identity {
    /// The scan's own, and those that the options name.
    pub files: Vec<PathBuf>,
    pub checksum: String,
}

pub(crate) fn wishes(given: &Options) -> Wishes<'_> {
    Wishes {
        dataset: given.dataset.as_deref(),
        scratch: given.scratch.as_deref(),
        knows_order: given.order == Order::Sinograms,
        knows_geometry: given.geometry != BeamShape::Auto && given.given_flags().contains_key("geometry"),
    }
}

pub(crate) fn open(scan: Scan, given: &Options, wishes: Wishes) -> Result<(ScanFile, Identity)> {
    let mut hasher = Hasher::new();
    scan.hash_arrays(&mut hasher);
    let is_remote = scan.path().is_some_and(|path| io::is_url(path.as_ref()));
    let mut file = scan.open(wishes)?;
    if is_remote {
        let [frames, rows, _] = file.data.shape();
        hasher.update(bytemuck::cast_slice(&file.data.read(&[frames / 2], rows / 2..rows / 2 + 1)?));
    }
    let mut files = file.files.clone();
    for path in given.flat.iter().chain(&given.dark).flat_map(|list| fields::paths(list)) {
        files.append(&mut io::open_with(&path, Wishes { dataset: None, ..wishes })?.files);
    }
    if let Some(Angles::File(path)) = &given.angles {
        files.push(path.clone());
    }
    if let Align::File(path) = &given.align {
        files.push(path.clone());
    }
    if let Some(Vectors::File(path)) = &given.vectors {
        files.push(path.clone());
    }
    io::hash_files(&files, &mut hasher)?;
    // A header may lie between the blocks that are sampled.
    let angles = file.angles.as_ref().map(|angles| &angles.values);
    // An order that was found does not make it another scan.
    let order = if given.given_flags().contains_key("order") { given.order } else { Order::Projections };
    let stated = (file.data.shape(), angles, &file.pitch, file.source, &file.shifts, &given.dataset, order);
    hasher.update(format!("{stated:?}").as_bytes());
    hasher.update(bytemuck::cast_slice(&file.heights));
    Ok((file, Identity { files, checksum: format!("{:08x}", hasher.finalize()) }))
}

pub(crate) fn identify(scan: Scan, given: &Options) -> Result<Identity> {
    Ok(open(scan, given, wishes(given))?.1)
}

/// The files that a job with these options reads beside its scan's.
pub(crate) fn other_inputs(options: &Options) -> impl Iterator<Item = PathBuf> {
    let init = options
        .init
        .iter()
        .flat_map(|path| io::open(path, None).map_or_else(|_| vec![path.clone()], |file| file.files));
    init.chain(options.init.clone()).chain(options.file().map(PathBuf::from))
}

impl Scan {
    /// Every file that a job on it with these options would read.
    pub fn files(self, options: &Options) -> Result<Vec<PathBuf>> {
        let own = self.path().map(PathBuf::from);
        Ok(identify(self, options)?.files.into_iter().chain(own).chain(other_inputs(options)).collect())
    }
}
