//! 8-bit grey pictures.

use std::path::Path;

use image::codecs::png::{CompressionType, FilterType, PngEncoder};
use image::{ExtendedColorType, ImageEncoder};
use rand::{RngExt, SeedableRng};

use crate::base::error::{Error, Result};
use crate::io::Stack;
use crate::io::output::{Gate, Kind};

/// The share of values that falls outside the window at each end.
const CLIPPED_SHARE: f64 = 0.005;
/// Pixels between the cuts of a volume.
const GAP: usize = 4;
/// Enough values to place a percentile.
const SAMPLE_COUNT: usize = 1 << 18;

/// The values to show as black and white. Outliers and non-finite values are ignored, and the two always differ.
pub(crate) fn grey_window(values: &[f32]) -> (f32, f32) {
    // Random picks, because a regular stride can fall on the same few columns.
    let mut sample = values[..values.len().min(SAMPLE_COUNT)].to_vec();
    if values.len() > SAMPLE_COUNT {
        let mut random = rand_pcg::Pcg64::seed_from_u64(0);
        sample.fill_with(|| values[random.random_range(0..values.len())]);
    }
    sample.retain(|value| value.is_finite());
    let Some(last) = sample.len().checked_sub(1) else { return (0.0, 1.0) };
    let clipped = (last as f64 * CLIPPED_SHARE) as usize;
    let [low, high] = [clipped, last - clipped].map(|rank| *sample.select_nth_unstable_by(rank, f32::total_cmp).1);
    if low < high {
        return (low, high);
    }
    // A small object on an even background: the outliers are the picture.
    let finite = values.iter().filter(|value| value.is_finite());
    match finite.fold((low, high), |(low, high), &value| (low.min(value), high.max(value))) {
        (low, high) if low < high => (low, high),
        (0.0, _) => (0.0, 1.0),
        (constant, _) => (constant.min(0.0), constant.max(0.0)),
    }
}

/// The chunk that ends a PNG.
const END_BYTES: usize = 12;
/// No picture of tomogrid's is larger.
const MOST_BYTES: u64 = 1 << 30;

/// A chunk of text that holds the checksum of all before it. A picture that someone has drawn on loses it.
fn seal(body: &[u8]) -> Vec<u8> {
    let text = format!("tEXtSoftware\0tomogrid {:08x}", crc32fast::hash(body));
    [&(text.len() as u32 - 4).to_be_bytes(), text.as_bytes(), &crc32fast::hash(text.as_bytes()).to_be_bytes()].concat()
}

pub(in crate::io) fn is_sealed(path: &Path) -> bool {
    let is_small = path.metadata().is_ok_and(|file| file.len() < MOST_BYTES);
    let bytes = is_small.then(|| std::fs::read(path).ok()).flatten().unwrap_or_default();
    let body = bytes.len().saturating_sub(seal(&[]).len() + END_BYTES);
    bytes[body..].starts_with(&seal(&bytes[..body]))
}

impl Gate<'_> {
    /// Writes the bytes of a PNG file, with a mark by which a later run may replace it.
    pub fn write_png(&self, path: impl AsRef<Path>, png: &[u8]) -> Result<()> {
        let (body, end) = png.split_at(png.len().saturating_sub(END_BYTES));
        self.write_with(path.as_ref(), Kind::Picture, |out| out.write_all(&[body, &seal(body), end].concat()))
    }
}

/// Writes rows of `width` values, with the ends of `window` as black and white. NaN is black.
pub(crate) fn write_png(gate: &Gate, path: &Path, width: usize, values: &[f32], window: (f32, f32)) -> Result<()> {
    gate.write_png(path, &encode(path, width, values, window)?)
}

/// An image, or the three middle cuts of a volume side by side: across the slices, the rows and the columns. Returns the
/// width too. What lies between the cuts is NaN.
pub(in crate::io) fn three_cuts(volume: &mut dyn Stack) -> Result<(usize, Vec<f32>)> {
    let [slices, rows, columns] = volume.shape();
    let middle = volume.read(&[slices / 2], 0..rows)?;
    if slices == 1 {
        return Ok((columns, middle));
    }
    let width = 2 * (columns + GAP) + rows;
    let mut picture = vec![f32::NAN; width * slices.max(rows)];
    picture.chunks_mut(width).zip(middle.chunks(columns)).for_each(|(out, line)| out[..columns].copy_from_slice(line));
    let packed = volume.packing()[0];
    for (together, out) in Vec::from_iter(0..slices).chunks(packed).zip(picture.chunks_mut(packed * width)) {
        let level = volume.read(together, rows / 2..rows / 2 + 1)?;
        let upright = volume.read_part(together, 0..rows, columns / 2..columns / 2 + 1)?;
        for (out, (level, upright)) in out.chunks_mut(width).zip(level.chunks(columns).zip(upright.chunks(rows))) {
            out[columns + GAP..][..columns].copy_from_slice(level);
            out[width - rows..].copy_from_slice(upright);
        }
    }
    Ok((width, picture))
}

pub(in crate::io) fn encode(path: &Path, width: usize, values: &[f32], (black, white): (f32, f32)) -> Result<Vec<u8>> {
    let failed = |cause: String| Error::failure(format!("{}: cannot make a PNG ({cause})", path.display()));
    let height = values.len().checked_div(width).filter(|height| height * width == values.len());
    let (Ok(width), Some(Ok(height))) = (u32::try_from(width), height.map(u32::try_from)) else {
        return Err(failed(format!("{} values do not form rows of {width}", values.len())));
    };
    let scale = 255.0 / (f64::from(white) - f64::from(black));
    let greys: Vec<u8> = values.iter().map(|&v| ((f64::from(v) - f64::from(black)) * scale + 0.5) as u8).collect();
    let mut bytes = Vec::new();
    PngEncoder::new_with_quality(&mut bytes, CompressionType::Fast, FilterType::Sub)
        .write_image(&greys, width, height, ExtendedColorType::L8)
        .map_err(|error| failed(error.to_string()))?;
    Ok(bytes)
}
