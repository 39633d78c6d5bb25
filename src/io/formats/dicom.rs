//! Grey, uncompressed DICOM images.

use std::collections::HashMap;
use std::fs::File;
use std::io::{BufReader, Seek, SeekFrom};
use std::path::Path;

use dicom_encoding::{Codec, Endianness, TransferSyntax};
use dicom_parser::StatefulDecode;
use dicom_parser::dataset::LazyDataToken;
use dicom_parser::dataset::lazy_read::LazyDataSetReader;

use crate::base::choices::BeamShape;
use crate::base::error::Result;
use crate::io::input::{Input, bad_file, damaged};
use crate::io::sample::Sample;
use crate::io::scan_file::{PointSource, ScanFile, StoredAngles};
use crate::io::stacks::raw::{Header, RawStack, Scaling};

pub(super) const PREAMBLE_BYTES: u64 = 128;
/// Of all that precedes the pixels, and of one value that is kept.
const MOST_BYTES: [u64; 2] = [16 << 20, 1 << 16];

type Tag = (u16, u16);
const SYNTAX: Tag = (0x0002, 0x0010);
const THICKNESS: Tag = (0x0018, 0x0050);
const SLICE_SPACING: Tag = (0x0018, 0x0088);
const TO_DETECTOR: Tag = (0x0018, 0x1110);
const TO_AXIS: Tag = (0x0018, 0x1111);
const IMAGER_SPACING: Tag = (0x0018, 0x1164);
const ANGLE: Tag = (0x0018, 0x1510);
const ANGLE_OFFSETS: Tag = (0x0018, 0x1520);
const INSTANCE: Tag = (0x0020, 0x0013);
const COLOURS: Tag = (0x0028, 0x0002);
const FRAMES: Tag = (0x0028, 0x0008);
const ROWS: Tag = (0x0028, 0x0010);
const COLUMNS: Tag = (0x0028, 0x0011);
const SPACING: Tag = (0x0028, 0x0030);
const BITS: Tag = (0x0028, 0x0100);
const IS_SIGNED: Tag = (0x0028, 0x0103);
const INTERCEPT: Tag = (0x0028, 0x1052);
const SLOPE: Tag = (0x0028, 0x1053);
/// Floats of 32 and of 64 bits, and integers.
const PIXELS: [Tag; 3] = [(0x7fe0, 0x0008), (0x7fe0, 0x0009), (0x7fe0, 0x0010)];

/// The elements outside any sequence, as text.
#[derive(Default)]
struct Elements {
    texts: HashMap<Tag, String>,
    /// Their tag, their offset and their length.
    pixels: Option<(Tag, u64, u64)>,
    big_endian: bool,
}

impl Elements {
    /// Adds those from `start` on, up to the pixels or to the first that is past the `last` group. Returns where they end.
    fn add(&mut self, path: &Path, start: u64, is_explicit: bool, last: u16) -> Result<u64> {
        let mut file = BufReader::new(File::open(path).map_err(|error| damaged(path, error))?);
        file.seek(SeekFrom::Start(start)).map_err(|error| damaged(path, error))?;
        let order = if self.big_endian { Endianness::Big } else { Endianness::Little };
        let syntax: TransferSyntax = TransferSyntax::new("", "", order, is_explicit, Codec::None);
        let mut reader = LazyDataSetReader::new_with_ts(file, &syntax).map_err(|error| damaged(path, error))?;
        let (mut depth, mut end) = (0usize, start);
        while let Some(token) = reader.advance() {
            // What follows the file's own group may be in another syntax, and then makes no sense in this one.
            let token = match token {
                Err(_) if last < u16::MAX => break,
                token => token.map_err(|error| damaged(path, error))?,
            };
            match &token {
                LazyDataToken::ElementHeader(header) if header.tag.0 > last => break,
                LazyDataToken::SequenceStart { tag, .. } if tag.0 > last => break,
                LazyDataToken::SequenceStart { .. } | LazyDataToken::PixelSequenceStart => depth += 1,
                LazyDataToken::SequenceEnd => depth = depth.saturating_sub(1),
                LazyDataToken::LazyValue { header, decoder } => {
                    let (tag, length) = ((header.tag.0, header.tag.1), u64::from(header.len.0));
                    if depth == 0 && PIXELS.contains(&tag) {
                        self.pixels = Some((tag, decoder.position(), length));
                        break;
                    }
                    end = decoder.position() + length;
                    if end > MOST_BYTES[0] {
                        return Err(damaged(path, "its header is longer than the limit of 16 MiB"));
                    }
                    if depth == 0 && length <= MOST_BYTES[1] && [0x0002, 0x0018, 0x0020, 0x0028].contains(&tag.0) {
                        let value = token.into_value().map_err(|error| damaged(path, error))?;
                        self.texts.insert(tag, value.to_str().trim_matches(['\0', ' ']).into());
                        continue;
                    }
                }
                _ => {}
            }
            token.skip().map_err(|error| damaged(path, error))?;
        }
        Ok(end)
    }

    fn read(path: &Path) -> Result<Self> {
        let mut elements = Self::default();
        let end = elements.add(path, PREAMBLE_BYTES + 4, true, SYNTAX.0)?;
        let syntax = elements.texts.get(&SYNTAX).cloned().unwrap_or_default();
        let Some(kind @ ("" | ".1" | ".2")) = syntax.strip_prefix("1.2.840.10008.1.2") else {
            let problem =
                format!("it is compressed, in the transfer syntax `{syntax:.64}`; unpack it, as dcmdjpeg does");
            return Err(bad_file(path, problem));
        };
        elements.big_endian = kind == ".2";
        elements.add(path, end, !kind.is_empty(), u16::MAX).map(|_| elements)
    }

    fn numbers(&self, tag: Tag) -> Vec<f64> {
        let parts = self.texts.get(&tag).into_iter().flat_map(|text| text.split('\\'));
        parts.map_while(|part| part.trim().parse().ok().filter(|value: &f64| value.is_finite())).collect()
    }

    fn number(&self, tag: Tag) -> Option<f64> {
        self.numbers(tag).first().copied()
    }

    fn length(&self, tag: Tag) -> Option<f64> {
        self.number(tag).filter(|&length| length > 0.0)
    }
}

/// The place of a file in its series.
pub(in crate::io) fn instance_number(path: &Path) -> Option<i64> {
    Elements::read(path).ok()?.number(INSTANCE).map(|number| number as i32 as i64)
}

pub(in crate::io) fn open(input: Input) -> Result<ScanFile> {
    let (path, elements) = (input.path.clone(), Elements::read(&input.path)?);
    let whole = |tag: Tag| elements.number(tag).map(|number| number as u64);
    if whole(COLOURS).is_some_and(|colours| colours != 1) {
        return Err(bad_file(
            &path,
            "it is in colour, which has lost the detector's values; export the frames in grey",
        ));
    }
    let (tag, data_offset, length) = elements.pixels.ok_or_else(|| damaged(&path, "it has no pixels"))?;
    let kind = if tag != PIXELS[2] { 'f' } else { ['u', 'i'][usize::from(whole(IS_SIGNED) == Some(1))] };
    let sample = whole(BITS).filter(|bits| bits % 8 == 0).and_then(|bits| Sample::new(kind, bits as usize / 8));
    let sample = sample.ok_or_else(|| bad_file(&path, "its pixels are not whole bytes; export them with 16 bits"))?;
    let frames = whole(FRAMES).filter(|&frames| frames > 1);
    let axes = Vec::from_iter(frames.into_iter().chain([ROWS, COLUMNS].map(|tag| whole(tag).unwrap_or(0))));
    if axes.iter().fold(sample.size() as u64, |bytes, &axis| bytes.saturating_mul(axis)) > length {
        return Err(damaged(&path, "its pixels do not fill its rows and columns"));
    }
    let header = Header { axes, sample, big_endian: elements.big_endian, fortran_order: false, data_offset };
    let (slope, intercept) = (elements.number(SLOPE).unwrap_or(1.0), elements.number(INTERCEPT).unwrap_or(0.0));
    let stack = RawStack::new(input, header)?.scaled(Scaling { slope, intercept, blank: None });
    let mut scan = ScanFile::bare("DICOM", stack, vec![path.clone()]);

    let (z, spacing) = (elements.length(SLICE_SPACING).or(elements.length(THICKNESS)), elements.numbers(SPACING));
    scan.metadata.take_edges([z, spacing.first().copied(), spacing.last().copied()], Some("mm".into()));
    scan.pitch = elements.length(IMAGER_SPACING).map(|pitch| (pitch, "mm".into()));
    if matches!(elements.numbers(IMAGER_SPACING)[..], [height, width] if (height / width - 1.0).abs() > 0.005) {
        scan.beam_fault = Some(bad_file(&path, "its pixels are oblong; resample them to squares"));
    }
    let distances = elements.length(TO_AXIS).zip(elements.length(TO_DETECTOR)).filter(|(near, far)| near <= far);
    scan.source = distances.filter(|_| scan.pitch.is_some()).map(|(to_axis, to_detector)| PointSource {
        shape: BeamShape::Cone,
        to_axis,
        to_detector,
        row: None,
    });
    // The angles are the patient's, who may lie either way round.
    (scan.angle_of_frame, scan.is_direction_open) = (elements.number(ANGLE), true);
    let offsets = elements.numbers(ANGLE_OFFSETS);
    if frames == Some(offsets.len() as u64) && offsets.iter().any(|&offset| offset != 0.0) {
        // The standard counts each from the first frame, and some makers from the frame before.
        let are_steps = offsets.iter().all(|offset| offset.abs() < 4.0 * 360.0 / offsets.len() as f64);
        let mut angle = scan.angle_of_frame.unwrap_or(0.0);
        let angles = offsets.into_iter().map(|offset| {
            angle += if are_steps { offset } else { 0.0 };
            angle + if are_steps { 0.0 } else { offset }
        });
        scan.angles = Some(StoredAngles::degrees(angles.collect()));
    }
    Ok(scan)
}
