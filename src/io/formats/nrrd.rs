//! The NRRD format of 3D Slicer and ITK, with the values after the header. Results are uncompressed.

use std::path::Path;

use crate::base::error::Result;
use crate::io::ScanFile;
use crate::io::contents::Contents;
use crate::io::input::{Input, bad_file, damaged};
use crate::io::metadata::{KEY, Metadata, VoxelSize, escaped};
use crate::io::sample::Sample;
use crate::io::stacks::checked_series;
use crate::io::stacks::raw::{Header, RawStack};

pub(in crate::io) const SIGNATURE: &[u8] = b"NRRD000";
const MOST_HEADER_BYTES: u64 = 4 << 20;

/// The usual names of each type.
const TYPES: [(Sample, [&str; 3]); 8] = [
    (Sample::F32, ["float"; 3]),
    (Sample::F64, ["double"; 3]),
    (Sample::U8, ["uint8", "uchar", "unsigned char"]),
    (Sample::U16, ["uint16", "ushort", "unsigned short"]),
    (Sample::U32, ["uint32", "uint", "unsigned int"]),
    (Sample::I8, ["int8", "int8_t", "signed char"]),
    (Sample::I16, ["int16", "short", "signed short"]),
    (Sample::I32, ["int32", "int", "signed int"]),
];

pub(in crate::io) fn open(mut input: Input, scratch: &Path) -> Result<ScanFile> {
    let (path, bytes) = (input.path.clone(), input.read(0, input.length.min(MOST_HEADER_BYTES) as usize)?);
    let lines = bytes.split_inclusive(|&byte| byte == b'\n');
    let blank = lines.clone().position(|line| line.trim_ascii().is_empty());
    let length: usize = lines.take(blank.map_or(0, |blank| blank + 1)).map(<[u8]>::len).sum();
    let text = String::from_utf8_lossy(&bytes[..length]);
    let field = |name: &str| text.lines().find_map(|line| Some(line.strip_prefix(name)?.strip_prefix(": ")?.trim()));
    let is_skipped = ["line skip", "byte skip"].into_iter().filter_map(field).any(|count| count != "0");
    let is_gzip = matches!(field("encoding"), Some("gzip" | "gz"));
    if !(is_gzip || field("encoding") == Some("raw"))
        || field("data file").or(field("datafile")).is_some()
        || is_skipped
    {
        return Err(bad_file(&path, "its values do not follow its header, raw or by gzip; save it as one such file"));
    }
    let sample = TYPES.iter().find(|(_, names)| field("type").is_some_and(|name| names.contains(&name)));
    let axes = field("sizes").and_then(|sizes| sizes.split_whitespace().rev().map(|size| size.parse().ok()).collect());
    let (&(sample, _), axes) =
        sample.zip(axes).ok_or_else(|| damaged(&path, "its header has no known type or sizes"))?;
    let big_endian = field("endian") == Some("big");
    let mut header = Header { axes, sample, big_endian, fortran_order: false, data_offset: length as u64 };
    if is_gzip {
        let bytes = checked_series(&path, &header.axes)?.iter().product::<usize>() as u64 * sample.size() as u64;
        // One byte more, so that the checksum at the end is read.
        input = input.inflated(std::mem::take(&mut header.data_offset)..input.length, true, bytes + 1, scratch)?;
    }
    let mut metadata = Metadata::find(&text, ":=");
    let steps = match field("space directions") {
        Some(vectors) => Vec::from_iter(vectors.split(')')),
        None => Vec::from_iter(field("spacings").unwrap_or_default().split_whitespace()),
    };
    let edge = |axis: usize| {
        Some(steps.get(axis)?.split(['(', ',']).filter_map(|part| part.trim().parse().ok()).fold(0.0, f64::hypot))
    };
    let unit = field("space units").or(field("units")).and_then(|units| units.split('"').nth(1)).unwrap_or("mm");
    metadata.take_edges([2, 1, 0].map(edge), Some(unit.into()));
    Ok(ScanFile { metadata, ..ScanFile::bare("NRRD", RawStack::new(input, header)?, vec![path]) })
}

pub(in crate::io) fn preamble(contents: &Contents) -> Vec<u8> {
    let (all, rank, sample) = (contents.shape.len(), contents.shape.len().min(3), contents.sample());
    let each = |word: &dyn Fn(usize) -> String, gap: &str| Vec::from_iter((0..rank).map(word)).join(gap);
    let name = TYPES.iter().find(|known| known.0 == sample).map_or("float", |known| known.1[0]);
    let sizes = Vec::from_iter(contents.shape.iter().rev().map(usize::to_string)).join(" ");
    let mut text = format!("NRRD0004\ntype: {name}\ndimension: {all}\nsizes: {sizes}\nendian: little\nencoding: raw\n");
    if all > rank {
        text += "kinds: domain domain domain list\n";
    }
    // ITK takes every length for millimetres, whatever the unit.
    if let Some(VoxelSize { length, unit }) = &contents.metadata.voxel.as_ref().map(|voxel| voxel.converted("mm")) {
        let direction =
            |axis| format!("({})", each(&|other| if other == axis { *length } else { 0.0 }.to_string(), ","));
        text += &format!(
            "space dimension: {rank}\nspace directions: {}{}\n",
            each(&direction, " "),
            " none".repeat(all - rank)
        );
        if let Some(unit) = unit {
            let unit = escaped(&unit.replace(['\u{b5}', '\u{3bc}'], "u").replace('"', ""));
            text += &format!("space units: {}\n", each(&|_| format!("\"{unit}\""), " "));
        }
    }
    if let Some([low, high]) = contents.metadata.range {
        text += &format!("old min: {low:e}\nold max: {high:e}\n");
    }
    text.extend(contents.metadata.line().map(|line| format!("{KEY}:={line}\n")));
    (text + "\n").into_bytes()
}
