//! Writes a volume and its halved copies, a row of chunks at a time.

use std::array::from_fn;
use std::io;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use serde_json::{Value, json};
use zarrs::array::{Array, ArrayBuilder, ArrayBytes, ArrayMetadata, CodecOptions};

use super::read::ZarrStack;
use super::source::Source;
use super::store::{Store, write_file};
use super::{ARRAY, ATTRIBUTES, GROUP};
use crate::base::error::Result;
use crate::base::units::length_unit;
use crate::io::Stack;
use crate::io::contents::Contents;
use crate::io::metadata::{KEY, Metadata};
use crate::io::partial::write_failed;
use crate::io::sample::Sample;

/// A chunk of a volume, and of an image.
const CHUNKS: [[usize; 4]; 2] = [[1, 64, 64, 64], [1, 1, 512, 512]];
/// The smallest copy is at most this long. A viewer shows it at once.
const SMALLEST: usize = 64;

fn write_json(path: &Path, mut value: Value) -> Result<()> {
    value.sort_all_objects();
    write_file(path, format!("{value:#}\n").as_bytes()).map_err(|error| write_failed(path, error))
}

/// The header is written here, because `zarrs` would add a key that Zarr 2 does not have.
fn create_array(folder: &Path, mut header: Value, sample: Sample) -> Result<Array<Store>> {
    let failed = |error| write_failed(folder, io::Error::other(error));
    let store = Arc::new(Store { source: Source::Folder(folder.into()), is_whole: true });
    let plain = serde_json::from_value(header.clone()).map_err(|error| write_failed(folder, error.into()))?;
    let plain = Array::new_with_metadata(store.clone(), "/", ArrayMetadata::V2(plain)).map_err(failed)?;
    #[cfg(feature = "hdf5")]
    let (compressor, codecs) = Some(super::codecs::for_results(sample.size())).unzip();
    #[cfg(not(feature = "hdf5"))]
    let (compressor, codecs, _) = (None::<Value>, None, sample);
    header["compressor"] = json!(compressor);
    write_json(&folder.join(ARRAY), header)?;
    ArrayBuilder::from_array(&plain).bytes_to_bytes_codecs(Vec::from_iter(codecs)).build(store, "/").map_err(failed)
}

/// `read` gives some rows of some slices of one volume, slice by slice.
fn write_array(
    folder: &Path,
    contents: &Contents,
    mut read: impl FnMut(usize, Range<usize>, Range<usize>) -> Result<Vec<Vec<f32>>>,
) -> Result<()> {
    let padding = 4 - contents.shape.len();
    let shape @ [volumes, slices, rows, columns] =
        from_fn(|axis| axis.checked_sub(padding).map_or(1, |axis| contents.shape[axis]));
    let chunk @ [_, depth, height, width] = from_fn(|axis| CHUNKS[padding / 2][axis].min(shape[axis]));
    let header = json!({
        "zarr_format": 2, "shape": contents.shape, "chunks": chunk[padding..], "dtype": contents.sample().type_code(),
        "order": "C", "compressor": null, "filters": null, "fill_value": 0, "dimension_separator": "/",
    });
    let array = create_array(folder, header, contents.sample())?;
    let options = CodecOptions::default().with_store_empty_chunks(true);
    let slabs = (0..volumes).flat_map(|volume| (0..slices).step_by(depth).map(move |first| (volume, first)));
    for ((volume, first), top) in slabs.flat_map(|slab| (0..rows).step_by(height).map(move |top| (slab, top))) {
        let planes = read(volume, first..slices.min(first + depth), top..rows.min(top + height))?;
        for left in (0..columns).step_by(width) {
            let (mut values, length) = (vec![0.0; depth * height * width], width.min(columns - left));
            for (plane, out) in planes.iter().zip(values.chunks_mut(height * width)) {
                let lines = plane.chunks(columns).zip(out.chunks_mut(width));
                lines.for_each(|(line, out)| out[..length].copy_from_slice(&line[left..][..length]));
            }
            let index = [volume, first / depth, top / height, left / width].map(|at| at as u64);
            let mut bytes = Vec::new();
            contents.in_bytes(contents.sample(), &values, |part| {
                bytes.extend_from_slice(part);
                Ok(())
            })?;
            if cfg!(target_endian = "big") {
                // The library takes this machine's byte order.
                bytes.chunks_mut(contents.sample().size()).for_each(<[u8]>::reverse);
            }
            array
                .store_chunk_opt(&index[padding..], ArrayBytes::from(bytes), &options)
                .map_err(|error| write_failed(folder, io::Error::other(error)))?;
        }
    }
    Ok(())
}

/// Some rows of some slices of the halved volume: the mean of each block, or of what an odd end has of it. No chunk is unpacked twice.
fn halved(finer: &mut dyn Stack, volume: usize, slices: Range<usize>, rows: Range<usize>) -> Result<Vec<Vec<f32>>> {
    let [depth, height, width] = finer.shape();
    let (depth, half, step) =
        (depth / finer.volumes().unwrap_or(1), width.div_ceil(2), CHUNKS[usize::from(finer.rank() < 3)][3]);
    let frames = Vec::from_iter((2 * slices.start..depth.min(2 * slices.end)).map(|own| volume * depth + own));
    let (lines, mut planes) =
        (2 * rows.start..height.min(2 * rows.end), vec![vec![0.0; rows.len() * half]; slices.len()]);
    for columns in (0..width).step_by(step).map(|left| left..width.min(left + step)) {
        let (block, length) = (finer.read_part(&frames, lines.clone(), columns.clone())?, columns.len());
        for (both, means) in block.chunks(2 * lines.len() * length).zip(&mut planes) {
            let fine = both.chunks(lines.len() * length);
            for (pair, first) in
                fine.clone().flat_map(|plane| plane.chunks(2 * length).zip((columns.start / 2..).step_by(half)))
            {
                let share = 1.0 / (fine.len() * pair.len() / length) as f32;
                for (two, at) in pair.chunks(length).flat_map(|line| line.chunks(2).zip(first..)) {
                    means[at] += share * two.iter().sum::<f32>() / two.len() as f32;
                }
            }
        }
    }
    Ok(planes)
}

fn multiscales(contents: &Contents, shapes: &[Vec<usize>]) -> Value {
    let (voxel, rank) = (contents.metadata.voxel.as_ref(), contents.shape.len().min(3));
    let times = contents.shape.len() - rank;
    let unit = voxel.and_then(|voxel| length_unit(voxel.unit.as_deref()?)).map(|(symbol, _)| match symbol {
        "m" => "meter",
        "cm" => "centimeter",
        "mm" => "millimeter",
        "um" => "micrometer",
        "nm" => "nanometer",
        angstrom => angstrom,
    });
    let axis = |name: &&str| {
        unit.map_or_else(
            || json!({"name": name, "type": "space"}),
            |unit| json!({"name": name, "type": "space", "unit": unit}),
        )
    };
    let (length, mut factors) = (voxel.map_or(1.0, |voxel| voxel.length), vec![1.0; rank]);
    let dataset = |(level, shape): (usize, &Vec<usize>)| {
        let scale = Vec::from_iter(factors.iter().map(|factor| factor * length));
        // The first voxel of a copy lies amid those that it is the mean of.
        let shift = Vec::from_iter(scale.iter().map(|scale| (scale - length) / 2.0));
        factors.iter_mut().zip(&shape[times..]).filter(|axis| *axis.1 > 1).for_each(|(factor, _)| *factor *= 2.0);
        let [scale, shift] =
            [(1.0, scale), (0.0, shift)].map(|(of_time, space)| [vec![of_time; times], space].concat());
        let steps = json!([{"type": "scale", "scale": scale}, {"type": "translation", "translation": shift}]);
        json!({"path": level.to_string(), "coordinateTransformations": steps})
    };
    let (axes, datasets) = (
        Vec::from_iter(
            vec![json!({"name": "t", "type": "time"}); times]
                .into_iter()
                .chain(["z", "y", "x"][3 - rank..].iter().map(axis)),
        ),
        shapes.iter().enumerate().map(dataset),
    );
    json!([{"version": "0.4", "name": "reconstruction", "type": "mean", "axes": axes, "datasets": Vec::from_iter(datasets)}])
}

pub(in crate::io) fn write(folder: &Path, contents: &Contents, values: &mut dyn Stack) -> Result<()> {
    let mut shapes = vec![contents.shape.clone()];
    let times = contents.shape.len().saturating_sub(3);
    while let Some(last) =
        shapes.last().filter(|last| shapes.len() < 2 || last[times..].iter().any(|&axis| axis > SMALLEST))
    {
        shapes.push(last[..times].iter().copied().chain(last[times..].iter().map(|axis| axis.div_ceil(2))).collect());
    }
    write_array(&folder.join("0"), contents, |volume, slices, rows| {
        slices.map(|slice| values.read(&[volume * contents.shape[1] + slice], rows.clone())).collect()
    })?;
    // The copies are made from numbers that are scaled already.
    let metadata =
        Metadata { range: contents.sample().largest_unsigned().map(|largest| [0.0, largest]), ..Metadata::default() };
    for (level, shape) in shapes.iter().enumerate().skip(1) {
        let mut finer = ZarrStack::open_own(&folder.join((level - 1).to_string()))?;
        let copy = Contents { shape: shape.clone(), dtype: contents.dtype, metadata: metadata.clone() };
        write_array(&folder.join(level.to_string()), &copy, |volume, slices, rows| {
            halved(&mut finer, volume, slices, rows)
        })?;
    }
    let mut attributes = json!({"multiscales": multiscales(contents, &shapes)});
    contents.metadata.record().into_iter().for_each(|record| attributes[KEY] = record);
    write_json(&folder.join(ATTRIBUTES), attributes)?;
    write_json(&folder.join(GROUP), json!({"zarr_format": 2}))
}
