//! The full-size array of a Zarr, as a stack.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde_json::Value;
use zarrs::array::codec::BytesCodec;
use zarrs::array::{
    Array, ArrayBytes, ArrayMetadata, ArrayShardedExt, ArraySubset, CodecMetadataOptions, CodecOptions,
};
use zarrs::plugin::ExtensionName;
use zarrs::storage::byte_range::ByteRange;

use super::source::Source;
use super::store::Store;
use super::{ARRAY, ATTRIBUTES, MAX_PACKED_BYTES, VERSION_3};
use crate::base::error::{Error, Result};
use crate::base::units::length_unit;
use crate::io::input::{bad_file, damaged};
use crate::io::metadata::{KEY, Metadata};
use crate::io::sample::Sample;
use crate::io::stacks::{checked_series, reserve, stored_block, volumes_in};
use crate::io::text::decode;
use crate::io::{ScanFile, Stack};

#[derive(Clone)]
pub(super) struct ZarrStack {
    folder: PathBuf,
    array: Arc<Array<Store>>,
    is_remote: bool,
    /// The leading axes of length 1, such as OME-Zarr's time and channel.
    idle: usize,
    sample: Sample,
    shape: [usize; 3],
    packing: [usize; 2],
}

fn unreadable(folder: &Path, is_remote: bool, cause: impl std::fmt::Display) -> Error {
    match is_remote {
        true => {
            bad_file(folder, format!("it cannot be read ({cause}); check the address and your access, or try again"))
        }
        false => damaged(folder, cause),
    }
}

/// `None` if it is absent.
fn text_of(source: &Source, key: &str) -> Result<Option<String>> {
    let bytes = source.get(key, ByteRange::FromStart(0, None));
    Ok(bytes
        .map_err(|error| unreadable(&source.name(), source.is_remote(), format!("{key}: {error}")))?
        .map(|bytes| decode(&bytes)))
}

/// The header of an array or of a group, and its attributes. Either is null if it is absent.
fn node(source: &Source) -> Result<[Value; 2]> {
    let (mut header, mut denial) = (Value::Null, None);
    // S3 denies access to a file that is absent, unless one may list the store.
    for key in [ARRAY, VERSION_3] {
        match text_of(source, key) {
            Ok(Some(text)) => {
                header = serde_json::from_str(&text).map_err(|error| damaged(&source.name().join(key), error))?
            }
            Ok(None) => continue,
            Err(error) if error.to_string().contains("denies access") => denial = Some(error),
            Err(error) => return Err(error),
        }
        if !header.is_null() {
            break;
        }
    }
    // Attributes need not be strict JSON: Python writes NaN.
    let attributes = match header.get("attributes") {
        Some(own) => own.clone(),
        None => match text_of(source, ATTRIBUTES) {
            Err(error) if !error.to_string().contains("denies access") => return Err(error),
            text => text.ok().flatten().and_then(|text| serde_json::from_str(&text).ok()).unwrap_or_default(),
        },
    };
    denial.filter(|_| header.is_null() && attributes.is_null()).map_or(Ok([header, attributes]), Err)
}

fn is_array(header: &Value) -> bool {
    !header.is_null() && header["node_type"] != "group"
}

fn open_array(store: Store, header: Value) -> Result<Array<Store>> {
    #[cfg(feature = "hdf5")]
    super::codecs::register();
    let folder = &store.source.name();
    let header = match header["zarr_format"] == 3 {
        true => serde_json::from_str(&header.to_string()).map(ArrayMetadata::V3),
        false => serde_json::from_str(&header.to_string()).map(ArrayMetadata::V2),
    };
    Array::new_with_metadata(Arc::new(store), "/", header.map_err(|error| damaged(folder, error))?).map_err(|error| {
        let known = if cfg!(feature = "hdf5") { "Blosc, Zstandard, gzip" } else { "gzip" };
        let remedy = format!("save it with {known} or no compression, and without filters");
        bad_file(folder, format!("this Zarr array cannot be read ({error}); {remedy}"))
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
fn block_shape(folder: &Path, array: &Array<Store>, idle: usize) -> Result<[usize; 3]> {
    let outer = array.chunk_shape(&vec![0; array.dimensionality()]).map_err(|error| damaged(folder, error))?;
    let inner = array.subchunk_shape().unwrap_or_else(|| outer.clone());
    let [outer, inner] = [outer, inner].map(|shape| Vec::from_iter(shape.iter().skip(idle).map(|length| length.get())));
    if inner.len() != outer.len() {
        return Err(damaged(folder, "its chunks do not fit its shards"));
    }
    let shard = checked_series(folder, &outer)?;
    if array.is_exclusively_sharded() { checked_series(folder, &inner) } else { Ok(shard) }
}

impl ZarrStack {
    /// One that we wrote.
    pub fn open_own(folder: &Path) -> Result<Self> {
        let source = Source::Folder(folder.into());
        let [header, _] = node(&source)?;
        Self::open(Store { source, is_whole: true }, header)
    }

    fn open(store: Store, header: Value) -> Result<Self> {
        let (folder, is_remote, is_own) = (&store.source.name(), store.source.is_remote(), store.is_whole);
        let array = open_array(store, header)?;
        let leading = array.shape().iter().take(if is_own { 0 } else { array.dimensionality().saturating_sub(3) });
        let idle = leading.take_while(|&&axis| axis == 1).count();
        let shape = checked_series(folder, &array.shape()[idle..])?;
        let name = array.data_type().name_v3().unwrap_or_default();
        let sample = sample_named(&name).ok_or_else(|| {
            bad_file(folder, format!("its values have the type `{name}`; save them as integers or floats"))
        })?;
        let block = block_shape(folder, &array, idle)?;
        // Each request to a server takes about as long as a whole chunk.
        let is_packed = is_remote || !is_plain(&array);
        if is_packed && block.iter().product::<usize>() as u64 * sample.size() as u64 > MAX_PACKED_BYTES {
            let problem = format!("its compressed chunks of {block:?} exceed the limit of 1 GiB; save smaller ones");
            return Err(bad_file(folder, problem));
        }
        let packing = [0, 1].map(|axis| if is_packed { block[axis].min(shape[axis]) } else { 1 });
        Ok(Self { folder: folder.into(), array: Arc::new(array), is_remote, idle, sample, shape, packing })
    }

    /// The samples of some frames, rows and columns, in this machine's byte order.
    fn bytes(&self, ranges: [Range<usize>; 3]) -> Result<Vec<u8>> {
        let [starts, lengths] = stored_block(&self.array.shape()[self.idle..], ranges);
        let [starts, lengths] = [(0, starts), (1, lengths)].map(|(idle, own)| [vec![idle; self.idle], own].concat());
        let subset =
            ArraySubset::new_with_start_shape(starts, lengths).map_err(|error| damaged(&self.folder, error))?;
        // The caller decides how many threads read, and has memory for one chunk in each.
        let options = CodecOptions::default().with_concurrent_target(1).with_chunk_concurrent_minimum(1);
        let bytes: ArrayBytes = self
            .array
            .retrieve_array_subset_opt(&subset, &options)
            .map_err(|error| unreadable(&self.folder, self.is_remote, error))?;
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
        volumes_in(&self.array.shape()[self.idle..])
    }

    fn sample_type(&self) -> &'static str {
        self.sample.name()
    }

    fn read(&mut self, frames: &[usize], rows: Range<usize>) -> Result<Vec<f32>> {
        let mut values = reserve(&self.folder, self.shape, frames, &rows)?;
        self.append(frames, rows, 0..self.shape[2], &mut values)?;
        Ok(values)
    }

    fn read_part(&mut self, frames: &[usize], rows: Range<usize>, columns: Range<usize>) -> Result<Vec<f32>> {
        let mut values = Vec::new();
        self.append(frames, rows, columns, &mut values)?;
        Ok(values)
    }

    fn packing(&self) -> [usize; 2] {
        self.packing
    }

    fn reopen(&self) -> Option<Result<Box<dyn Stack>>> {
        Some(Ok(Box::new(self.clone())))
    }
}

/// Takes the size of a voxel in the first copy of an OME-Zarr's `pyramid`, if it has a unit.
fn take_edges(metadata: &mut Metadata, pyramid: &Value) {
    let from_end = |list: &Value, place: usize| list.as_array()?.iter().nth_back(place).cloned();
    let unit = |place| length_unit(from_end(&pyramid["axes"], place)?["unit"].as_str()?);
    let Some((name, metres)) = unit(0) else { return };
    let scale = &pyramid["datasets"][0]["coordinateTransformations"][0]["scale"];
    let edge = |place| Some(from_end(scale, place)?.as_f64()? * (unit(place)?.1 / metres));
    metadata.take_edges([2, 1, 0].map(edge), Some(name.into()));
}

fn open_source(mut source: Source) -> Result<ScanFile> {
    let [mut header, attributes] = node(&source)?;
    let mut metadata = Metadata::from_record(&attributes[KEY]);
    if !is_array(&header) {
        let pyramid = &attributes.get("ome").unwrap_or(&attributes)["multiscales"][0];
        let is_within = |path: &&str| {
            path.split('/').all(|name| !name.is_empty() && name != ".." && !name.contains(['\\', ':', '?']))
        };
        let (name, inner) = (source.name(), pyramid["datasets"][0]["path"].as_str().filter(is_within).unwrap_or("0"));
        source = source.inner(inner);
        header = if source.is_remote() || source.name().is_dir() { node(&source)?[0].take() } else { Value::Null };
        if !is_array(&header) {
            return Err(bad_file(
                &name,
                format!("it is no Zarr array, and has no array named {inner}; give one of its arrays"),
            ));
        }
        take_edges(&mut metadata, pyramid);
    }
    let files = Vec::from_iter((!source.is_remote()).then(|| source.name()));
    let stack = ZarrStack::open(Store { source, is_whole: metadata.product.is_some() }, header)?;
    Ok(ScanFile { metadata, ..ScanFile::bare("Zarr", stack, files) })
}

pub(in crate::io) fn open(folder: &Path) -> Result<ScanFile> {
    open_source(Source::Folder(folder.into()))
}

#[cfg(feature = "remote")]
pub(in crate::io) fn open_url(url: &str) -> Result<ScanFile> {
    open_source(Source::Server(Arc::new(super::remote::Server::new(url)?), String::new()))
}

#[cfg(not(feature = "remote"))]
pub(in crate::io) fn open_url(_: &str) -> Result<ScanFile> {
    Err(Error::input("this build reads no URL; build with the feature `remote`"))
}
