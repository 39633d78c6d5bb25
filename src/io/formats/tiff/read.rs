//! The pages of one TIFF file as a stack.

use std::fs::File;
use std::io::BufReader;
use std::ops::Range;
use std::path::Path;

use tiff::TiffResult;
use tiff::decoder::DecodingResult;
use tiff::tags::Tag;

use super::description::{frame_count, metadata, stack_axes};
use super::first_tags::FirstTags;
use super::page::{Decoder, Page, explain};
use crate::base::error::Result;
use crate::io::input::{Input, bad_file, damaged};
use crate::io::stacks::{checked_shape, reserve};
use crate::io::{ScanFile, Stack};

fn decoder(path: &Path) -> Result<Decoder> {
    let file = File::open(path).map_err(|error| damaged(path, error))?;
    Decoder::new(BufReader::new(file)).map_err(|error| explain(path, error))
}

pub(in crate::io) fn open(mut input: Input) -> Result<ScanFile> {
    let path = input.path.clone();
    let FirstTags { description, depth } = FirstTags::read(&mut input).unwrap_or_default();
    if depth > 1 {
        return Err(bad_file(
            &path,
            format!("its pages are volumes, {depth} deep; save it with one page for each frame"),
        ));
    }
    let mut decoder = decoder(&path)?;
    let mut pages = list_pages(&input, &mut decoder)?;
    let first = pages[0];
    decoder.seek_to_image(first.index).map_err(|error| explain(&path, error))?;
    let axes = if first.index == 0 { stack_axes(&description, first.width) } else { Vec::new() };
    let resolution = [Tag::YResolution, Tag::XResolution].map(|tag| match decoder.get_tag(tag) {
        Ok(tiff::decoder::ifd::Value::Rational(pixels, length)) => Some(f64::from(pixels) / f64::from(length)),
        _ => None,
    });
    let metadata = metadata(&description, resolution);
    let volumes =
        axes.first().filter(|_| metadata.product.is_some() && axes.len() == 2).map(|&volumes| volumes as usize);
    if volumes.is_none() && axes.iter().filter(|&&axis| axis > 1).count() > 1 {
        return Err(bad_file(&path, format!("its pages form a grid of {axes:?}; save one channel and time point")));
    }

    let mut warnings = Vec::new();
    let claimed = frame_count(&axes);
    if let ([_], Some(offset), 2..) = (pages.as_slice(), first.plain_offset, claimed) {
        // Large ImageJ stacks have one directory, and the other frames follow the first.
        checked_shape(&path, &[claimed, first.height as u64, first.width as u64])?;
        input.require(offset, claimed * first.byte_count())?;
        let offsets = (1..claimed).map(|frame| offset + frame * first.byte_count());
        pages.extend(offsets.map(|offset| Page { plain_offset: Some(offset), ..first }));
    } else if claimed > pages.len() as u64 {
        let (path, found) = (path.display(), pages.len());
        warnings.push(format!("{path}: its description counts {claimed} images, but it holds {found}"));
    }
    let shape = checked_shape(&path, &[pages.len() as u64, first.height as u64, first.width as u64])?;
    let rank = if pages.len() > 1 || !axes.is_empty() { 3 } else { 2 };
    let big_endian = input.holds(0, b"MM");

    let packed_rows =
        if first.plain_offset.is_some() { 1 } else { (decoder.chunk_dimensions().1 as usize).clamp(1, first.height) };
    let mut scan =
        ScanFile::bare("TIFF", TiffStack { input, decoder, pages, shape, rank, big_endian, packed_rows }, vec![path]);
    if first.white_is_zero {
        scan.notes.push("the TIFF shows zero as white; using its stored values, not inverted".into());
    }
    (scan.warnings, scan.metadata) = (warnings, metadata);
    scan.volumes = volumes.filter(|&volumes| volumes > 0 && shape[0] % volumes == 0);
    scan.orientations[0] = first.orientation;
    Ok(scan)
}

/// Every page that is not a preview, or the last if all are.
fn list_pages(input: &Input, decoder: &mut Decoder) -> Result<Vec<Page>> {
    let mut pages: Vec<Page> = Vec::new();
    for index in 0.. {
        if index > 0 && !decoder.more_images() {
            break;
        } else if index > 0 {
            decoder.next_image().map_err(|error| explain(&input.path, error))?;
        }
        let is_preview = decoder.get_tag_u32(Tag::NewSubfileType).is_ok_and(|flags| flags & 1 == 1);
        if is_preview && (decoder.more_images() || !pages.is_empty()) {
            continue;
        }
        let page = Page::inspect(input, decoder, index)?;
        let first = pages.first().copied().unwrap_or(page);
        if (page.height, page.width, page.sample) != (first.height, first.width, first.sample) {
            let [found, wanted] = [page, first].map(|it| format!("{} × {} {}", it.height, it.width, it.sample.name()));
            let problem = format!(
                "page {} is {found}, but page {} is {wanted}; make all pages alike",
                index + 1,
                first.index + 1
            );
            return Err(bad_file(&input.path, problem));
        }
        pages.push(page);
    }
    Ok(pages)
}

struct TiffStack {
    input: Input,
    decoder: Decoder,
    pages: Vec<Page>,
    shape: [usize; 3],
    rank: usize,
    big_endian: bool,
    packed_rows: usize,
}

impl TiffStack {
    /// Fills `values` from the strips or tiles that touch `rows`. Returns whether they are grey.
    fn unpack(&mut self, page: Page, rows: &Range<usize>, values: &mut [f32]) -> TiffResult<bool> {
        self.decoder.seek_to_image(page.index)?;
        let (tile_width, tile_height) = self.decoder.chunk_dimensions();
        let (tile_width, tile_height) = (tile_width as usize, tile_height as usize);
        let tiles_across = page.width.div_ceil(tile_width);
        let (mut buffer, mut tile) = (DecodingResult::U8(Vec::new()), Vec::new());
        for down in rows.start / tile_height..rows.end.div_ceil(tile_height) {
            for across in 0..tiles_across {
                // Edge tiles keep their padding: the decoder fails on valid LZW data when it has to skip that.
                let index = u32::try_from(down * tiles_across + across)?;
                self.decoder.read_chunk_to_buffer(
                    &mut buffer,
                    index,
                    tile_width * page.channels * page.sample.size(),
                )?;
                let mut unpacked = buffer.as_buffer(0);
                if page.white_is_zero {
                    unpacked.as_bytes_mut().iter_mut().for_each(|byte| *byte = !*byte);
                }
                tile.clear();
                page.sample.decode(unpacked.as_bytes(), cfg!(target_endian = "big"), &mut tile);
                if page.channels > 1 {
                    if tile.chunks_exact(page.channels).any(|pixel: &[f32]| pixel[..2] != pixel[1..3]) {
                        return Ok(false);
                    }
                    tile = tile.into_iter().step_by(page.channels).collect();
                }
                let left = across * tile_width;
                let lines = tile.chunks_exact(tile_width).map(|line| &line[..tile_width.min(page.width - left)]);
                for (row, line) in (down * tile_height..).zip(lines).filter(|(row, _)| rows.contains(row)) {
                    values[(row - rows.start) * page.width + left..][..line.len()].copy_from_slice(line);
                }
            }
        }
        Ok(true)
    }
}

impl Stack for TiffStack {
    fn shape(&self) -> [usize; 3] {
        self.shape
    }

    fn rank(&self) -> usize {
        self.rank
    }

    fn sample_type(&self) -> &'static str {
        self.pages[0].sample.name()
    }

    fn packing(&self) -> [usize; 2] {
        [1, self.packed_rows]
    }

    fn reopen(&self) -> Option<Result<Box<dyn Stack>>> {
        let path = &self.input.path;
        let twin =
            || Ok(Self { input: Input::open(path)?, decoder: decoder(path)?, pages: self.pages.clone(), ..*self });
        Some(twin().map(|twin| Box::new(twin) as _))
    }

    fn read(&mut self, frames: &[usize], rows: Range<usize>) -> Result<Vec<f32>> {
        let mut values = reserve(&self.input.path, self.shape, frames, &rows)?;
        for &frame in frames {
            let page = self.pages[frame];
            if let Some(offset) = page.plain_offset {
                let row_bytes = page.width * page.sample.size();
                let bytes = self.input.read(offset + rows.start as u64 * row_bytes as u64, rows.len() * row_bytes)?;
                page.sample.decode(&bytes, self.big_endian, &mut values);
            } else {
                let start = values.len();
                values.resize(start + rows.len() * page.width, 0.0);
                if !self.unpack(page, &rows, &mut values[start..]).map_err(|error| explain(&self.input.path, error))? {
                    let problem = "it is in colour, which has lost the detector's values; save it as greyscale";
                    return Err(bad_file(&self.input.path, problem));
                }
            }
        }
        Ok(values)
    }
}
