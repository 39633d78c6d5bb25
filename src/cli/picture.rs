//! Labelled pictures, drawn with plotters in a font that is built in.

use std::path::Path;

use image::imageops::{FilterType, resize};
use plotters::coord::Shift;
use plotters::prelude::*;

use crate::{Array, Error, Gate, Result};

pub(super) const FONT: &str = "sans-serif";

const MOST_SHEET_PIXELS: usize = 1 << 24;

pub(super) type Canvas<'a> = DrawingArea<BitMapBackend<'a>, Shift>;
pub(super) type Drawn = std::result::Result<(), Box<dyn std::error::Error>>;

/// Writes a PNG of what `paint` draws on white.
pub(super) fn draw(
    gate: &Gate,
    path: &Path,
    [width, height]: [u32; 2],
    paint: impl FnOnce(&Canvas) -> Drawn,
) -> Result<()> {
    let failed = |cause: &dyn std::fmt::Display| Error::failure(format!("cannot draw {}: {cause}", path.display()));
    plotters::style::register_font(FONT, FontStyle::Normal, dejavu::sans::regular())
        .map_err(|_| failed(&"bad font"))?;
    let mut picture = image::RgbImage::from_pixel(width, height, image::Rgb([255; 3]));
    paint(&BitMapBackend::with_buffer(&mut picture, (width, height)).into_drawing_area())
        .map_err(|error| failed(&error))?;
    let mut bytes = std::io::Cursor::new(Vec::new());
    picture.write_to(&mut bytes, image::ImageFormat::Png).map_err(|error| failed(&error))?;
    gate.write_png(path, bytes.get_ref())
}

/// An image, or a volume's middle slice, under a label.
pub(super) struct Tile {
    pub label: String,
    pub image: Array,
}

/// Lays tiles out in rows of `across`, on one grey scale. Many tiles are shrunk, so that a viewer can open the sheet.
pub(super) fn sheet(gate: &Gate, path: &Path, tiles: &[Tile], across: usize, (black, white): (f32, f32)) -> Result<()> {
    let size = tiles[0].image.shape3()[2].min((MOST_SHEET_PIXELS / tiles.len()).isqrt()).clamp(320, 1024) as u32;
    let (caption, gap) = (size / 16 + 8, 4);
    let cell = [size + gap, size + caption + gap];
    draw(gate, path, [across as u32 * cell[0] - gap, tiles.len().div_ceil(across) as u32 * cell[1] - gap], |canvas| {
        for (index, Tile { label, image }) in tiles.iter().enumerate() {
            let (left, top) = ((index % across) as u32 * cell[0], (index / across) as u32 * cell[1]);
            let [_, rows, columns] = image.shape3().map(|length| length as u32);
            let grey = |x: u32, y: u32| {
                (255.5 * (image.middle_slice()[(y * columns + x) as usize] - black) / (white - black)) as u8
            };
            let whole = image::GrayImage::from_fn(columns, rows, |x, y| image::Luma([grey(x, y)]));
            let fitted =
                resize(&whole, size, size, if columns < size { FilterType::Nearest } else { FilterType::Triangle });
            for (x, y, &image::Luma([grey])) in fitted.enumerate_pixels() {
                canvas.draw_pixel(((left + x) as i32, (top + caption + y) as i32), &RGBColor(grey, grey, grey))?;
            }
            // A letter is about half as wide as it is high.
            let height = (size / 16).min(2 * size / label.chars().count().max(1) as u32);
            canvas.draw_text(label, &(FONT, height).into_text_style(canvas), (left as i32 + 2, top as i32 + 6))?;
        }
        Ok(())
    })
}
