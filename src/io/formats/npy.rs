//! NumPy's `.npy` format.

use npyz::{DType, NpyHeader, Order};

use crate::base::error::Result;
use crate::io::contents::Contents;
use crate::io::input::{Input, bad_file, damaged};
use crate::io::metadata::{KEY, Product};
use crate::io::sample::Sample;
use crate::io::stacks::checked_shape;
use crate::io::stacks::raw::{Header, RawStack};
use crate::io::{Metadata, ScanFile};

pub(in crate::io) const SIGNATURE: &[u8] = b"\x93NUMPY";
const MAX_HEADER_BYTES: usize = 1 << 16;
const MAX_BRACKETS: usize = 4;
/// NumPy allows no key of ours, and other readers no comment. So the mark of tomogrid's files is that the header's padding
/// comes before its closing brace, and ends thus.
const ENDINGS: [(Product, &str); 2] = [(Product::Reconstruction, "        } \n"), (Product::Array, "        }\n")];

fn read_header(input: &mut Input) -> Result<Header> {
    let length_size = if input.read(6, 1)? == [1] { 2 } else { 4 };
    let length = input.read(8, length_size)?.iter().rfold(0, |length, &byte| length << 8 | usize::from(byte));
    if length > MAX_HEADER_BYTES {
        return Err(damaged(&input.path, format!("its header claims to be {length} bytes long")));
    }
    let start = 8 + length_size;
    let mut bytes = input.read(0, start + length)?;
    blank_extras(&mut bytes[start..]);
    let wrong_type = |name: &str| {
        bad_file(&input.path, format!("its values have the type `{name}`; save them as integers or floats"))
    };
    // Only records need more, and the parser's time grows exponentially with the depth of brackets.
    if bytes[start..].iter().filter(|byte| b"{[(".contains(byte)).count() > MAX_BRACKETS {
        return Err(wrong_type("record"));
    }
    let header = NpyHeader::from_reader(&bytes[..]).map_err(|error| {
        let cause = error.to_string();
        damaged(&input.path, format!("in its header: {:.100}", cause.lines().next().unwrap_or_default()))
    })?;
    let DType::Plain(type_code) = header.dtype() else { return Err(wrong_type("record")) };
    let type_code = type_code.to_string();
    Ok(Header {
        axes: header.shape().to_vec(),
        sample: Sample::from_type_code(&type_code).ok_or_else(|| wrong_type(&type_code))?,
        big_endian: type_code.starts_with('>'),
        fortran_order: header.order() == Order::Fortran,
        data_offset: bytes.len() as u64,
    })
}

/// Blanks what NumPy accepts and `npyz` does not: a comment, a line break, and the `L` of Python 2's `3L`.
fn blank_extras(text: &mut [u8]) {
    let comment = text.iter().position(|&byte| byte == b'#').unwrap_or(text.len());
    text[comment..].fill(b' ');
    for at in 1..comment {
        if text[at].is_ascii_whitespace() || (text[at] == b'L' && text[at - 1].is_ascii_digit()) {
            text[at] = b' ';
        }
    }
}

pub(in crate::io) fn open(mut input: Input) -> Result<ScanFile> {
    let header = read_header(&mut input)?;
    let (files, text) = (vec![input.path.clone()], input.read(0, header.data_offset as usize)?);
    let metadata = Metadata::find(String::from_utf8_lossy(&text).split_once("} # ").unwrap_or_default().1, " ");
    let marked = ENDINGS.into_iter().find(|ending| text.ends_with(ending.1.as_bytes())).map(|ending| ending.0);
    let metadata = Metadata { product: metadata.product.or(marked), ..metadata };
    Ok(ScanFile { metadata, ..ScanFile::bare("NPY", RawStack::new(input, header)?, files) })
}

/// Reads an array that has at most one axis longer than 1.
pub(in crate::io) fn read_list(mut input: Input) -> Result<Vec<f64>> {
    let Header { axes, sample, big_endian, data_offset, .. } = read_header(&mut input)?;
    if axes.contains(&0) || axes.iter().filter(|&&axis| axis > 1).count() > 1 {
        return Err(bad_file(&input.path, format!("found an array of shape {axes:?}; give a list of angles")));
    }
    let [_, _, count] = checked_shape(&input.path, &[1, axes.iter().product()])?;
    let mut values = Vec::new();
    sample.decode(&input.read(data_offset, count * sample.size())?, big_endian, &mut values);
    Ok(values)
}

/// Reads an array of `N` columns.
pub(in crate::io) fn read_rows<const N: usize>(mut input: Input) -> Result<Vec<[f64; N]>> {
    let Header { axes, sample, big_endian, data_offset, fortran_order } = read_header(&mut input)?;
    if axes.len() != 2 || axes[1] != N as u64 {
        return Err(bad_file(
            &input.path,
            format!("found an array of shape {axes:?}; give a row of {N} numbers for each view"),
        ));
    }
    let [_, rows, _] = checked_shape(&input.path, &axes)?;
    let mut values = Vec::new();
    sample.decode(&input.read(data_offset, rows * N * sample.size())?, big_endian, &mut values);
    let place = |row: usize, column: usize| if fortran_order { column * rows + row } else { row * N + column };
    Ok((0..rows).map(|row| std::array::from_fn(|column| values[place(row, column)])).collect())
}

/// What precedes the values. NumPy allows only a short header, so of the record a comment holds the integers' range alone.
pub(in crate::io) fn preamble(contents: &Contents) -> Vec<u8> {
    let axes = contents.shape.iter().map(usize::to_string).collect::<Vec<_>>().join(", ");
    let mut text =
        format!("{{'descr': '{}', 'fortran_order': False, 'shape': ({axes}), ", contents.sample().type_code());
    let Metadata { product, range, .. } = contents.metadata;
    let ending = match range.and_then(|_| Metadata { origin: None, ..contents.metadata.clone() }.line()) {
        Some(line) => {
            text += &format!("}} # {KEY} {line}");
            "\n"
        }
        None => ENDINGS[usize::from(product != Some(Product::Reconstruction))].1,
    };
    let length = (10 + text.len() + ending.len()).next_multiple_of(128);
    let mut bytes = [SIGNATURE, &[1, 0], &(length as u16 - 10).to_le_bytes(), text.as_bytes()].concat();
    bytes.resize(length - ending.len(), b' ');
    bytes.extend(ending.bytes());
    bytes
}
