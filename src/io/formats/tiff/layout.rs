//! The bytes around the slices of a written TIFF.
//!
//! The order is: header, description, first directory, all slices, other directories. The slices lie in one run at
//! offsets known beforehand, which ImageJ relies on and the `tiff` crate's encoder does not offer.

use tiff::tags::{Tag, Type};

use super::description::{for_imagej, stated_voxel};
use crate::io::contents::Contents;
use crate::io::sample::Sample;

/// Room for the header and a classic file's resolution.
const DESCRIPTION_OFFSET: u64 = 16;
/// Room for a directory of either kind.
const DIRECTORY_BYTES: u64 = 320;

pub(in crate::io) struct Layout {
    slices: u64,
    height: u64,
    width: u64,
    sample: Sample,
    description: String,
    /// Pixels per unit of length: a numerator in the low half and a denominator in the high half.
    resolution: u64,
    pub big: bool,
}

impl Layout {
    pub fn new(contents: &Contents) -> Self {
        let [slices, height, width] = contents.shape3().map(|length| length as u64);
        let mut layout = Self {
            slices,
            height,
            width,
            sample: contents.sample(),
            description: for_imagej(contents) + "\0",
            resolution: reciprocal(stated_voxel(contents).map_or(1.0, |voxel| voxel.length)),
            big: false,
        };
        layout.big = layout.directory_offset(layout.slices) > u32::MAX.into();
        layout
    }

    /// What precedes the slices.
    pub fn preamble(&self) -> Vec<u8> {
        let first = self.directory_offset(0);
        let mut bytes = if self.big {
            [*b"II+\0\x08\0\0\0", first.to_le_bytes()].concat()
        } else {
            [&b"II*\0"[..], &first.to_le_bytes()[..4], &self.resolution.to_le_bytes()].concat()
        };
        bytes.extend(self.description.bytes());
        bytes.resize(first as usize, 0);
        bytes.extend(self.directory(0));
        bytes
    }

    /// What follows the slices.
    pub fn trailer(&self) -> Vec<u8> {
        (1..self.slices).flat_map(|slice| self.directory(slice)).collect()
    }

    fn directory_offset(&self, slice: u64) -> u64 {
        match slice {
            0 => (DESCRIPTION_OFFSET + self.description.len() as u64).next_multiple_of(16),
            _ => self.slice_offset(self.slices) + (slice - 1) * DIRECTORY_BYTES,
        }
    }

    fn slice_bytes(&self) -> u64 {
        self.height * self.width * self.sample.size() as u64
    }

    fn slice_offset(&self, slice: u64) -> u64 {
        self.directory_offset(0) + DIRECTORY_BYTES + slice * self.slice_bytes()
    }

    fn directory(&self, slice: u64) -> Vec<u8> {
        // A fraction fits in a BigTIFF entry. A classic entry points to the copy after the header.
        let (word, offset_type, resolution) =
            if self.big { (8, Type::LONG8, self.resolution) } else { (4, Type::LONG, 8) };
        let mut entries = vec![
            (Tag::ImageWidth, Type::LONG, 1, self.width),
            (Tag::ImageLength, Type::LONG, 1, self.height),
            (Tag::BitsPerSample, Type::SHORT, 1, 8 * self.sample.size() as u64),
            (Tag::Compression, Type::SHORT, 1, 1),
            (Tag::PhotometricInterpretation, Type::SHORT, 1, 1),
            (Tag::ImageDescription, Type::ASCII, self.description.len() as u64, DESCRIPTION_OFFSET),
            (Tag::StripOffsets, offset_type, 1, self.slice_offset(slice)),
            (Tag::SamplesPerPixel, Type::SHORT, 1, 1),
            (Tag::RowsPerStrip, Type::LONG, 1, self.height),
            (Tag::StripByteCounts, offset_type, 1, self.slice_bytes()),
            (Tag::XResolution, Type::RATIONAL, 1, resolution),
            (Tag::YResolution, Type::RATIONAL, 1, resolution),
            (Tag::ResolutionUnit, Type::SHORT, 1, 1),
            (Tag::SampleFormat, Type::SHORT, 1, if self.sample == Sample::F32 { 3 } else { 1 }),
        ];
        entries.retain(|&(tag, ..)| slice == 0 || tag != Tag::ImageDescription);

        let mut bytes = Vec::new();
        let mut put = |value: u64, size: usize| bytes.extend(&value.to_le_bytes()[..size]);
        put(entries.len() as u64, if self.big { 8 } else { 2 });
        for (tag, kind, count, value) in entries {
            put(tag.to_u16().into(), 2);
            put(kind.to_u16().into(), 2);
            put(count, word);
            put(value, word);
        }
        put(if slice + 1 < self.slices { self.directory_offset(slice + 1) } else { 0 }, word);
        bytes.resize(DIRECTORY_BYTES as usize, 0);
        bytes
    }
}

/// 1 / `length` as a TIFF fraction, to nine digits. The larger part is near 10⁹, so that round decimal lengths stay exact.
fn reciprocal(length: f64) -> u64 {
    let ratio = length.min(1.0 / length);
    let smaller = (1e9 * ratio).round().max(1.0);
    let [smaller, larger] = [smaller, (smaller / ratio).round()].map(|part| u64::from(part as u32));
    if length < 1.0 { larger | smaller << 32 } else { smaller | larger << 32 }
}
