//! FITS, which many neutron beamlines write. Its first image is read, with the rows as they are stored.

use std::io::Cursor;

use fitsrs::hdu::header::Bitpix;
use fitsrs::{Fits, HDU};

use crate::base::error::Result;
use crate::io::ScanFile;
use crate::io::input::{Input, bad_file, damaged};
use crate::io::sample::Sample;
use crate::io::stacks::raw::{Header, RawStack, Scaling};

/// Of all the headers up to the image's.
const MOST_HEADER_BYTES: u64 = 64 << 10;

pub(in crate::io) fn open(mut input: Input) -> Result<ScanFile> {
    let path = input.path.clone();
    // Headers must be ASCII, but cameras put a ° or a µ into their comments.
    let mut start = input.read(0, input.length.min(MOST_HEADER_BYTES) as usize)?;
    start.iter_mut().filter(|byte| !byte.is_ascii()).for_each(|byte| *byte = b'?');
    for unit in Fits::from_reader(Cursor::new(start)) {
        let unit =
            match unit.map_err(|error| damaged(&path, format!("{error}, within the limit of 64 KiB for headers")))? {
                HDU::Primary(unit) | HDU::XImage(unit) => unit,
                _ => return Err(bad_file(&path, "it holds a table or a compressed image; unpack it with funpack")),
            };
        let (cards, image) = (unit.get_header(), unit.get_header().get_xtension());
        let mut axes = Vec::from_iter(image.get_naxis().iter().rev().copied());
        if axes.is_empty() {
            continue;
        }
        axes.drain(..axes.iter().take(axes.len().saturating_sub(2)).take_while(|&&axis| axis == 1).count());
        let sample = match image.get_bitpix() {
            Bitpix::U8 => Sample::U8,
            Bitpix::I16 => Sample::I16,
            Bitpix::I32 => Sample::I32,
            Bitpix::I64 => Sample::I64,
            Bitpix::F32 => Sample::F32,
            Bitpix::F64 => Sample::F64,
        };
        let number = |key: &str| {
            let value = cards.get(key).map(|_| cards.get_parsed::<f64>(key).ok().filter(|value| value.is_finite()));
            value.map(|value| value.ok_or_else(|| damaged(&path, format!("{key} is no number")))).transpose()
        };
        let (slope, intercept) = (number("BSCALE")?.unwrap_or(1.0), number("BZERO")?.unwrap_or(0.0));
        let scaling = Scaling { slope, intercept, blank: number("BLANK")? };
        let data_offset = unit.get_data_unit_byte_offset();
        let stack = RawStack::new(input, Header { axes, sample, big_endian: true, fortran_order: false, data_offset })?;
        return Ok(ScanFile::bare("FITS", stack.scaled(scaling), vec![path]));
    }
    Err(bad_file(&path, "it holds no image; give a FITS file of a frame"))
}
