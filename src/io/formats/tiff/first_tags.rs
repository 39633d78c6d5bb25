//! Tags of the first page that the decoder stumbles over: a description that is not UTF-8, and the depth of a volume.

use crate::io::input::Input;
use crate::io::text::decode;

const DESCRIPTION: u64 = 270;
const DEPTH: u64 = 32997;
const SHORT: u64 = 3;
const MOST_BYTES: u64 = 16 << 20;

#[derive(Default)]
pub(super) struct FirstTags {
    pub description: String,
    pub depth: u64,
}

impl FirstTags {
    /// `None` if the directory is damaged, which the decoder words better.
    pub fn read(input: &mut Input) -> Option<Self> {
        let (big_endian, is_big) = (input.holds(0, b"MM"), input.holds(0, b"II+") || input.holds(0, b"MM\0+"));
        let number = |bytes: &[u8]| {
            let join = |number: u64, &byte: &u8| number << 8 | u64::from(byte);
            if big_endian { bytes.iter().fold(0, join) } else { bytes.iter().rev().fold(0, join) }
        };
        let (word, count_bytes, mut tags) = if is_big { (8, 8, Self::default()) } else { (4, 2, Self::default()) };
        let directory = number(&input.read(word as u64, word).ok()?);
        let count = number(&input.read(directory, count_bytes).ok()?).min(4096) as usize;
        for entry in input.read(directory + count_bytes as u64, count * (4 + 2 * word)).ok()?.chunks(4 + 2 * word) {
            let (length, value) = (number(&entry[4..][..word]), &entry[4 + word..]);
            match number(&entry[..2]) {
                DEPTH => tags.depth = number(&value[..if number(&entry[2..4]) == SHORT { 2 } else { 4 }]),
                DESCRIPTION if tags.description.is_empty() && (9..MOST_BYTES).contains(&length) => {
                    tags.description =
                        decode(&input.read(number(value), length as usize).ok()?).trim_end_matches('\0').into();
                }
                _ => {}
            }
        }
        Some(tags)
    }
}
