//! The real arrays and texts of a MAT-file of level 5, which MATLAB writes unless asked for version 7.3.

use std::io::Read;
use std::path::Path;

use crate::base::array::Array;
use crate::base::error::Result;
use crate::io::input::damaged;
use crate::io::sample::{Real, Sample};
use crate::io::stack::checked_shape;

const HEADER_BYTES: usize = 128;
/// The types of elements, and the classes of arrays.
const MATRIX: u32 = 14;
const COMPRESSED: u32 = 15;
const STRUCT: u32 = 2;
const TEXT: u32 = 4;
const COMPLEX: u32 = 1 << 11;
/// The format's own limit on a variable.
const MOST_BYTES: u64 = 1 << 31;
const DEEPEST: usize = 8;

type Parsed<T> = std::result::Result<T, &'static str>;

pub(super) struct Stored {
    /// With the names of the structs around it, as in `a.b`.
    pub name: String,
    axes: Vec<u64>,
    sample: Sample,
    bytes: Vec<u8>,
}

impl Stored {
    pub fn values<T: Real>(&self) -> Vec<T> {
        let mut values = Vec::new();
        self.sample.decode(&self.bytes, false, &mut values);
        values
    }

    /// With its axes in reverse.
    pub fn to_array(&self, path: &Path) -> Result<Array> {
        let shape = checked_shape(path, &Vec::from_iter(self.axes.iter().rev().copied()))?;
        Array::new(&shape[3 - self.axes.len()..], self.values()).map_err(|error| damaged(path, error))
    }
}

fn words(bytes: &[u8]) -> impl Iterator<Item = u32> {
    bytes.as_chunks().0.iter().map(|&word| u32::from_le_bytes(word))
}

/// Takes the type and the bytes of the first element off `rest`.
fn element<'a>(rest: &mut &'a [u8]) -> Parsed<(u32, &'a [u8])> {
    const SHORT: &str = "an element ends too soon";
    let [kind, length] = Vec::from_iter(words(rest).take(2))[..] else { return Err(SHORT) };
    // A small element has its length beside its type.
    let (kind, start, length) =
        if kind >> 16 == 0 { (kind, 8, length as usize) } else { (kind & 0xffff, 4, (kind >> 16) as usize) };
    let bytes = rest[start..].get(..length).ok_or(SHORT)?;
    *rest = rest.get((start + length).next_multiple_of(if kind == COMPRESSED { 1 } else { 8 })..).unwrap_or_default();
    Ok((kind, bytes))
}

fn sample(kind: u32) -> Option<Sample> {
    use Sample::*;
    let kinds = [
        (1, I8),
        (2, U8),
        (3, I16),
        (4, U16),
        (5, I32),
        (6, U32),
        (7, F32),
        (9, F64),
        (12, I64),
        (13, U64),
        (16, U8),
        (17, U16),
    ];
    kinds.into_iter().find(|known| known.0 == kind).map(|known| known.1)
}

fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes.split(|&byte| byte == 0).next().unwrap_or_default()).into()
}

/// A struct's field gets its `path`, and has no name of its own.
fn matrix(mut rest: &[u8], path: &str, found: &mut Vec<Stored>) -> Parsed<()> {
    if rest.is_empty() || path.matches('.').count() > DEEPEST {
        return Ok(());
    }
    let flags = words(element(&mut rest)?.1).next().unwrap_or(0);
    if !matches!(flags & 0xff, STRUCT | TEXT | 6..=15) || flags & COMPLEX != 0 {
        return Ok(());
    }
    let axes: Vec<u64> = words(element(&mut rest)?.1).map(u64::from).collect();
    let name = format!("{path}{:.64}", text(element(&mut rest)?.1));
    if flags & 0xff != STRUCT {
        let (kind, bytes) = element(&mut rest)?;
        found.extend(sample(kind).map(|sample| Stored { name, axes, sample, bytes: bytes.into() }));
    } else if axes == [1, 1] {
        let length = words(element(&mut rest)?.1).next().unwrap_or(0).max(1) as usize;
        for field in element(&mut rest)?.1.chunks(length) {
            matrix(element(&mut rest)?.1, &format!("{name}.{:.64}", text(field)), found)?;
        }
    }
    Ok(())
}

pub(super) fn arrays(file: &[u8]) -> Parsed<Vec<Stored>> {
    let split = file.split_at_checked(HEADER_BYTES).filter(|split| split.0.ends_with(b"IM"));
    let (mut rest, mut found) = (split.ok_or("it has no little-endian header")?.1, Vec::new());
    while !rest.is_empty() {
        match element(&mut rest)? {
            (MATRIX, bytes) => matrix(bytes, "", &mut found)?,
            (COMPRESSED, bytes) => {
                let (mut decoder, mut unpacked) = (flate2::read::ZlibDecoder::new(bytes).take(MOST_BYTES), Vec::new());
                decoder.read_to_end(&mut unpacked).map_err(|_| "a variable cannot be unpacked")?;
                matrix(element(&mut &unpacked[..])?.1, "", &mut found)?;
            }
            _ => {}
        }
    }
    Ok(found)
}
