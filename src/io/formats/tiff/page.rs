//! The header of one page, checked against the file.

use std::fs::File;
use std::io::BufReader;
use std::path::Path;

use tiff::TiffError;
use tiff::tags::Tag;

use crate::base::error::{Error, Result};
use crate::io::input::{Input, bad_file, damaged};
use crate::io::sample::Sample;
use crate::io::stacks::checked_shape;
use crate::io::stacks::oriented::Orientation;

pub(super) type Decoder = tiff::decoder::Decoder<BufReader<File>>;

const RGB: u64 = 2;
const PALETTE: u64 = 3;
const UNCOMPRESSED: u64 = 1;
/// None, LZW, Deflate under both its numbers, and PackBits.
const READABLE_COMPRESSIONS: [u64; 5] = [UNCOMPRESSED, 5, 8, 32946, 32773];

#[derive(Clone, Copy)]
pub(super) struct Page {
    /// Its place among the file's directories.
    pub index: usize,
    pub height: usize,
    pub width: usize,
    pub sample: Sample,
    /// More than one if grey is stored as colours, with or without their opacity.
    pub channels: usize,
    pub white_is_zero: bool,
    pub orientation: Orientation,
    /// Where the values start, if they lie uncompressed in one run.
    pub plain_offset: Option<u64>,
}

impl Page {
    /// Describes the page that `decoder` is on.
    pub fn inspect(input: &Input, decoder: &mut Decoder, index: usize) -> Result<Self> {
        let path = &input.path;
        let refuse = |problem: String| Err(bad_file(path, format!("page {} {problem}", index + 1)));
        let (width, height) = decoder.dimensions().map_err(|error| explain(path, error))?;
        let [_, height, width] = checked_shape(path, &[height.into(), width.into()])?;
        let colours = decoder.find_tag_unsigned_vec::<u64>(Tag::ColorMap).ok().flatten().unwrap_or_default();
        let is_grey = colours.chunks((colours.len() / 3).max(1)).all(|channel| colours.starts_with(channel));
        let orientation = match decoder.find_tag_unsigned::<u16>(Tag::Orientation).ok().flatten().unwrap_or(1) {
            code @ 2..=8 => Orientation {
                axes: if code > 4 { [0, 2, 1] } else { [0, 1, 2] },
                flips: [matches!(code, 3 | 4 | 7 | 8), matches!(code, 2 | 3 | 6 | 7)],
            },
            _ => Orientation::default(),
        };
        let mut list = |tag| decoder.find_tag_unsigned_vec::<u64>(tag).map_err(|error| explain(path, error));
        let mut number =
            |tag, default| Ok::<_, Error>(list(tag)?.and_then(|all| all.first().copied()).unwrap_or(default));

        let (channels, photometric) = (number(Tag::SamplesPerPixel, 1)?, number(Tag::PhotometricInterpretation, 1)?);
        if photometric == PALETTE && !is_grey {
            return refuse("has a palette of colours; save it as greyscale".into());
        }
        let is_rgb = photometric == RGB && (3..=4).contains(&channels) && number(Tag::PlanarConfiguration, 1)? == 1;
        if !is_rgb && (channels != 1 || ![0, 1, PALETTE].contains(&photometric)) {
            return refuse(format!("is in colour, with {channels} samples per pixel; save it as greyscale"));
        }
        let (bits, format) = (number(Tag::BitsPerSample, 1)?, number(Tag::SampleFormat, 1)?);
        let kind = [(1, 'u'), (2, 'i'), (3, 'f')].into_iter().find(|&(code, _)| code == format && bits % 8 == 0);
        let Some(sample) = kind.and_then(|(_, kind)| Sample::new(kind, bits as usize / 8)) else {
            return refuse(format!("has {bits}-bit samples of format {format}; save 16-bit integers or 32-bit floats"));
        };
        let compression = number(Tag::Compression, UNCOMPRESSED)?;
        if !READABLE_COMPRESSIONS.contains(&compression) {
            return refuse(format!("uses compression {compression}; save it uncompressed, or with LZW or Deflate"));
        }
        let mut plain = compression == UNCOMPRESSED && !is_rgb && number(Tag::Predictor, 1)? == 1;
        let strip_rows = number(Tag::RowsPerStrip, height as u64)?.min(height as u64);

        let (offsets, counts) = match list(Tag::StripOffsets)? {
            Some(offsets) => (offsets, list(Tag::StripByteCounts)?),
            None => {
                plain = false;
                (list(Tag::TileOffsets)?.unwrap_or_default(), list(Tag::TileByteCounts)?)
            }
        };
        for (&offset, count) in offsets.iter().zip(counts.unwrap_or_default()) {
            input.require(offset, count)?;
        }
        let row_bytes = (width * sample.size()) as u64;
        plain &= offsets.windows(2).all(|pair| pair[0] + strip_rows * row_bytes == pair[1]);
        let plain_offset = offsets.first().copied().filter(|_| plain);
        if let Some(offset) = plain_offset {
            input.require(offset, height as u64 * row_bytes)?;
        }
        if photometric == PALETTE && !plain {
            return refuse("has a palette and is compressed or tiled; save it uncompressed, or as greyscale".into());
        }
        let white_is_zero = photometric == 0;
        // The decoder inverts such pages, which can be undone exactly for unsigned integers alone.
        if white_is_zero && !plain && format != 1 {
            return refuse(format!("holds packed {} values with white as zero; save it uncompressed", sample.name()));
        }
        Ok(Self { index, height, width, sample, channels: channels as usize, white_is_zero, plain_offset, orientation })
    }

    pub fn byte_count(&self) -> u64 {
        self.height as u64 * (self.width * self.sample.size()) as u64
    }
}

pub(super) fn explain(path: &Path, error: TiffError) -> Error {
    match error {
        TiffError::UnsupportedError(feature) => {
            bad_file(path, format!("this kind of TIFF cannot be read ({feature}); save it as uncompressed greyscale"))
        }
        TiffError::LimitsExceeded => {
            bad_file(path, "a tag, strip or tile claims more than the limit of 256 MiB; save it with smaller strips")
        }
        error => damaged(path, error),
    }
}
