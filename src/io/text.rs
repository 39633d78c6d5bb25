//! Small text files, in the encodings and line endings that instruments and editors leave.

use std::path::Path;

use super::input::{Input, bad_file};
use crate::base::error::Result;

const MAX_BYTES: u64 = 64 << 20;

/// With `\n` at the end of each line.
pub(super) fn decode(bytes: &[u8]) -> String {
    let utf16 = |rest: &[u8], unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&rest.as_chunks().0.iter().map(|&pair| unit(pair)).collect::<Vec<_>>())
    };
    let text = match bytes {
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        // Whatever is not UTF-8 is taken for Latin-1, which gets ° and µ right.
        _ => String::from_utf8(bytes.to_vec()).unwrap_or_else(|_| bytes.iter().copied().map(char::from).collect()),
    };
    text.replace("\r\n", "\n").replace('\r', "\n").replace(['\u{feff}', '\u{1a}'], "").replace('\u{2212}', "-")
}

pub(crate) fn read_text(path: &Path) -> Result<String> {
    let mut input = Input::open(path)?;
    if input.length > MAX_BYTES {
        return Err(bad_file(path, "it is larger than the limit of 64 MiB for text; check that it is the right file"));
    }
    Ok(decode(&input.read(0, input.length as usize)?))
}

/// The same, but an error unless it looks like text.
pub(super) fn read_plain_text(path: &Path) -> Result<String> {
    let text = read_text(path)?;
    match text.trim_end_matches('\0') {
        text if text.contains('\0') => Err(bad_file(path, "it is not text in a known encoding; save it as UTF-8")),
        text => Ok(text.into()),
    }
}

/// A finite number, whose decimals may follow a comma.
pub(super) fn number(text: &str) -> Option<f64> {
    text.trim().replace(',', ".").parse().ok().filter(|value: &f64| value.is_finite())
}
