//! Reads a grey picture in PNG, BMP or JPEG. Grey may be stored as three equal colours.

use std::io::Cursor;
use std::ops::Range;
use std::path::PathBuf;

use image::{ColorType, DynamicImage, ImageDecoder, ImageReader};

use crate::base::error::Result;
use crate::io::input::{Input, bad_file, damaged};
use crate::io::stacks::{checked_shape, reserve};
use crate::io::{ScanFile, Stack};

/// A picture is decoded whole. No detector has a larger one.
const MOST_BYTES: u64 = 1 << 29;

struct Picture {
    path: PathBuf,
    shape: [usize; 3],
    colour: ColorType,
}

fn decoder(input: &mut Input) -> Result<impl ImageDecoder + use<>> {
    let too_large = bad_file(&input.path, "a picture may have 512 MiB at most; save it as TIFF");
    if input.length > MOST_BYTES {
        return Err(too_large);
    }
    let reader = ImageReader::new(Cursor::new(input.read(0, input.length as usize)?)).with_guessed_format();
    let reader = reader.map_err(|error| damaged(&input.path, error))?;
    let decoder = reader.into_decoder().map_err(|error| damaged(&input.path, error))?;
    if decoder.total_bytes() > MOST_BYTES { Err(too_large) } else { Ok(decoder) }
}

pub(in crate::io) fn open(mut input: Input) -> Result<ScanFile> {
    let decoder = decoder(&mut input)?;
    let (width, height) = decoder.dimensions();
    let shape = checked_shape(&input.path, &[height.into(), width.into()])?;
    let picture = Picture { path: input.path.clone(), shape, colour: decoder.color_type() };
    Ok(ScanFile::bare("picture", picture, vec![input.path]))
}

impl Stack for Picture {
    fn shape(&self) -> [usize; 3] {
        self.shape
    }

    fn rank(&self) -> usize {
        2
    }

    fn sample_type(&self) -> &'static str {
        if self.colour.bytes_per_pixel() == self.colour.channel_count() { "u8" } else { "u16" }
    }

    fn packing(&self) -> [usize; 2] {
        [1, self.shape[1]]
    }

    fn read(&mut self, frames: &[usize], rows: Range<usize>) -> Result<Vec<f32>> {
        let mut values = reserve(&self.path, self.shape, frames, &rows)?;
        let image = DynamicImage::from_decoder(decoder(&mut Input::open(&self.path)?)?);
        let image = image.map_err(|error| damaged(&self.path, error))?;
        let [_, height, width] = self.shape;
        if (image.height() as usize, image.width() as usize, image.color()) != (height, width, self.colour) {
            return Err(damaged(&self.path, "it changed while it was read"));
        }
        let (channels, bytes) = (usize::from(self.colour.channel_count()), usize::from(self.colour.bytes_per_pixel()));
        let (depth, pixels) =
            (bytes / channels, &image.as_bytes()[rows.start * width * bytes..rows.end * width * bytes]);
        if self.colour.has_color() && pixels.chunks(bytes).any(|pixel| pixel[..2 * depth] != pixel[depth..3 * depth]) {
            return Err(bad_file(
                &self.path,
                "it is in colour, which has lost the detector's values; export the frames in grey",
            ));
        }
        let grey = |pixel: &[u8]| {
            if depth == 1 { f32::from(pixel[0]) } else { f32::from(u16::from_ne_bytes([pixel[0], pixel[1]])) }
        };
        frames.iter().for_each(|_| values.extend(pixels.chunks(bytes).map(grey)));
        Ok(values)
    }
}
