//! The full-size array of a Zarr, as a stack.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde_json::Value;
use zarrs::array::codec::BytesCodec;
use zarrs::array::{
    Array, ArrayBytes, ArrayCreateError, ArrayMetadata, ArrayShardedExt, ArraySubset, CodecMetadataOptions,
    CodecOptions,
};
use zarrs::plugin::ExtensionName;

use super::store::Store;
use super::{ARRAY, ATTRIBUTES, GROUP, MAX_PACKED_BYTES, VERSION_3};
use crate::base::error::Result;
use crate::io::input::{bad_file, damaged};
use crate::io::metadata::{KEY, Metadata};
use crate::io::sample::Sample;
use crate::io::stacks::{checked_series, reserve, stored_block, volumes_in};
use crate::io::text::read_text;
use crate::io::{ScanFile, Stack};

#[derive(Clone)]
pub(super) struct ZarrStack {
    folder: PathBuf,
    array: Arc<Array<Store>>,
    sample: Sample,
    shape: [usize; 3],
    packing: [usize; 2],
}

fn open_array(folder: &Path) -> Result<Array<Store>> {
    #[cfg(feature = "hdf5")]
    super::codecs::register();
    let store = Arc::new(Store(folder.into()));
    let path = folder.join(ARRAY);
    let array = if path.is_file() {
        // `Array::open` would refuse it for attributes that are not strict JSON, such as Python's NaN.
        let header = serde_json::from_str(&read_text(&path)?).map_err(|error| damaged(&path, error))?;
        Array::new_with_metadata(store, "/", ArrayMetadata::V2(header))
    } else {
        Array::open(store, "/")
    };
    array.map_err(|error| match error {
        ArrayCreateError::MissingMetadata => bad_file(folder, "there is no Zarr array here; give an array's folder"),
        ArrayCreateError::StorageError(error) => damaged(folder, error),
        error => {
            let known = if cfg!(feature = "hdf5") { "Blosc, Zstandard, gzip" } else { "gzip" };
            let remedy = format!("save it with {known} or no compression, and without filters");
            bad_file(folder, format!("this Zarr array cannot be read ({error}); {remedy}"))
        }
    })
}

fn sample_named(name: &str) -> Option<Sample> {
    if name == "bool" {
        return Some(Sample::U8);
    }
    let (kind, bits) = name.split_at(name.find(|c: char| c.is_ascii_digit())?);
    let size = bits.parse::<usize>().ok().filter(|bits| bits % 8 == 0)? / 8;
    Sample::new(kind.chars().next().filter(|_| ["uint", "int", "float"].contains(&kind))?, size)
}

/// Whether a line can be read without the rest of its chunk.
fn is_plain(array: &Array<Store>) -> bool {
    let codecs = array.codecs();
    let middle = codecs.array_to_bytes_codec();
    if array.is_exclusively_sharded() {
        let settings = middle.configuration_v3(&CodecMetadataOptions::default()).unwrap_or_default();
        return settings
            .get("codecs")
            .and_then(Value::as_array)
            .is_some_and(|inner| matches!(&inner[..], [only] if only["name"] == "bytes" || only == "bytes"));
    }
    middle.as_any().is::<BytesCodec>()
        && codecs.array_to_array_codecs().is_empty()
        && codecs.bytes_to_bytes_codecs().is_empty()
}

/// The shape of what is decoded as one: a chunk, or a chunk within a shard.
fn block_shape(folder: &Path, array: &Array<Store>) -> Result<[usize; 3]> {
    let outer = array.chunk_shape(&vec![0; array.dimensionality()]).map_err(|error| damaged(folder, error))?;
    let inner = array.subchunk_shape().unwrap_or_else(|| outer.clone());
    let [outer, inner] = [outer, inner].map(|shape| Vec::from_iter(shape.iter().map(|length| length.get())));
    if inner.len() != outer.len() {
        return Err(damaged(folder, "its chunks do not fit its shards"));
    }
    let shard = checked_series(folder, &outer)?;
    if array.is_exclusively_sharded() { checked_series(folder, &inner) } else { Ok(shard) }
}

impl ZarrStack {
    pub fn open(folder: &Path) -> Result<Self> {
        let array = open_array(folder)?;
        let shape = checked_series(folder, array.shape())?;
        let name = array.data_type().name_v3().unwrap_or_default();
        let sample = sample_named(&name).ok_or_else(|| {
            bad_file(folder, format!("its values have the type `{name}`; save them as integers or floats"))
        })?;
        let block = block_shape(folder, &array)?;
        let is_packed = !is_plain(&array);
        if is_packed && block.iter().product::<usize>() as u64 * sample.size() as u64 > MAX_PACKED_BYTES {
            let problem = format!("its compressed chunks of {block:?} exceed the limit of 1 GiB; save smaller ones");
            return Err(bad_file(folder, problem));
        }
        let packing = [0, 1].map(|axis| if is_packed { block[axis].min(shape[axis]) } else { 1 });
        Ok(Self { folder: folder.into(), array: Arc::new(array), sample, shape, packing })
    }

    /// The samples of some frames, rows and columns, in this machine's byte order.
    fn bytes(&self, ranges: [Range<usize>; 3]) -> Result<Vec<u8>> {
        let [starts, lengths] = stored_block(self.array.shape(), ranges);
        let subset =
            ArraySubset::new_with_start_shape(starts, lengths).map_err(|error| damaged(&self.folder, error))?;
        // The caller decides how many threads read, and has memory for one chunk in each.
        let options = CodecOptions::default().with_concurrent_target(1).with_chunk_concurrent_minimum(1);
        let bytes: ArrayBytes =
            self.array.retrieve_array_subset_opt(&subset, &options).map_err(|error| damaged(&self.folder, error))?;
        Ok(bytes.into_fixed().map_err(|error| damaged(&self.folder, error))?.into_owned())
    }

    /// Appends a part of each frame, and unpacks no chunk twice.
    fn append(&self, frames: &[usize], rows: Range<usize>, columns: Range<usize>, values: &mut Vec<f32>) -> Result<()> {
        let length = rows.len() * columns.len() * self.sample.size();
        if length == 0 {
            return Ok(());
        }
        let each = self.shape[0] / self.volumes().unwrap_or(1);
        let block = |frame: &usize| (frame / each, frame % each / self.packing[0]);
        for group in frames.chunk_by(|a, b| block(a) == block(b)) {
            let first = group[0];
            let bytes = self.bytes([first..group[group.len() - 1] + 1, rows.clone(), columns.clone()])?;
            for frame in group {
                self.sample.decode(&bytes[(frame - first) * length..][..length], cfg!(target_endian = "big"), values);
            }
        }
        Ok(())
    }
}

impl Stack for ZarrStack {
    fn shape(&self) -> [usize; 3] {
        self.shape
    }

    fn rank(&self) -> usize {
        self.array.dimensionality().min(3)
    }

    fn volumes(&self) -> Option<usize> {
        volumes_in(self.array.shape())
    }

    fn sample_type(&self) -> &'static str {
        self.sample.name()
    }

    fn read(&mut self, frames: &[usize], rows: Range<usize>) -> Result<Vec<f32>> {
        let mut values = reserve(&self.folder, self.shape, frames, &rows)?;
        self.append(frames, rows, 0..self.shape[2], &mut values)?;
        Ok(values)
    }

    fn read_part(&mut self, frame: usize, rows: Range<usize>, columns: Range<usize>) -> Result<Vec<f32>> {
        let mut values = Vec::new();
        self.append(&[frame], rows, columns, &mut values)?;
        Ok(values)
    }

    fn packing(&self) -> [usize; 2] {
        self.packing
    }

    fn reopen(&self) -> Option<Result<Box<dyn Stack>>> {
        Some(Ok(Box::new(self.clone())))
    }
}

/// Null if it is absent or damaged.
fn json_in(path: &Path) -> Value {
    serde_json::from_str(&read_text(path).unwrap_or_default()).unwrap_or_default()
}

pub(in crate::io) fn open(folder: &Path) -> Result<ScanFile> {
    let is_group = folder.join(GROUP).is_file() || json_in(&folder.join(VERSION_3))["node_type"] == "group";
    let array = if is_group && !folder.join(ARRAY).is_file() { folder.join("0") } else { folder.into() };
    if !array.is_dir() {
        return Err(bad_file(folder, "this Zarr group has no array named 0; give the folder of one of its arrays"));
    }
    let metadata = Metadata::from_record(&json_in(&folder.join(ATTRIBUTES))[KEY]);
    Ok(ScanFile { metadata, ..ScanFile::bare("Zarr", ZarrStack::open(&array)?, vec![array]) })
}
