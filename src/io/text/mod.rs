//! Small text files, in the encodings and line endings that instruments and editors leave.

mod angle_table;
pub(super) mod angles;
pub(super) mod cells;
pub(super) mod mdoc;
pub(super) mod shifts;
pub(super) mod vectors;

use std::path::Path;

use crate::base::error::Result;
use crate::io::input::{Input, bad_file};

const MAX_BYTES: u64 = 64 << 20;

/// What a byte that is not UTF-8 becomes, such as the ° or the µ of Latin-1.
pub(super) const UNREADABLE: char = char::REPLACEMENT_CHARACTER;

/// From UTF-8, or from UTF-16 that has a byte order mark. Each line ends in `\n`.
pub(super) fn decode(bytes: &[u8]) -> String {
    let (text, ..) = encoding_rs::UTF_8.decode(bytes);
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

/// The name of a unit of length, or `None` if it cannot be read. Of the metre's prefixes only µ lies outside ASCII.
pub(super) fn unit_name(text: &str) -> Option<String> {
    Some(text.replace("\u{fffd}m", "µm")).filter(|name| !name.contains(UNREADABLE))
}
