//! The real arrays and texts of a MAT-file of level 5, which MATLAB writes unless asked for version 7.3. Only their
//! places are read, so a large array stays on disk.

use std::ops::Range;
use std::path::Path;

use crate::base::error::Result;
use crate::io::input::{Input, damaged};
use crate::io::sample::Sample;
use crate::io::stacks::raw::{Header, RawStack};

const HEADER_BYTES: u64 = 128;
/// The types of elements, and the classes of arrays.
const MATRIX: u32 = 14;
const COMPRESSED: u32 = 15;
const STRUCT: u32 = 2;
const TEXT: u32 = 4;
const COMPLEX: u32 = 1 << 11;
/// The format's own limit on a variable.
const MOST_BYTES: u64 = 1 << 31;
/// Of anything but the sinogram.
const MOST_LIST_BYTES: u64 = 1 << 24;
const DEEPEST: usize = 8;

pub(super) struct Stored {
    /// With the names of the structs around it, as in `a.b`.
    pub name: String,
    axes: Vec<u64>,
    sample: Sample,
    bytes: Range<u64>,
}

impl Stored {
    /// The number of its axes, if it is a variable of its own and more than a list.
    pub fn plain_rank(&self) -> Option<usize> {
        Some(self.axes.len())
            .filter(|_| !self.name.contains('.') && self.axes.iter().filter(|&&axis| axis > 1).count() > 1)
    }
}

/// A variable of the file, unpacked if need be, with the arrays in it.
pub(super) struct Variable {
    input: Input,
    pub arrays: Vec<Stored>,
}

fn read(input: &mut Input, bytes: Range<u64>) -> Result<Vec<u8>> {
    match bytes.end - bytes.start {
        length @ ..=MOST_LIST_BYTES => input.read(bytes.start, length as usize),
        _ => Err(damaged(&input.path, "a name or a parameter is over 16 MiB long")),
    }
}

impl Variable {
    pub fn values(&mut self, name: &str) -> Option<Vec<f64>> {
        let array = self.arrays.iter().find(|array| array.name == name)?;
        let mut values = Vec::new();
        array.sample.decode(&read(&mut self.input, array.bytes.clone()).ok()?, false, &mut values);
        Some(values)
    }

    /// The array with this number, with its axes in reverse.
    pub fn into_stack(mut self, index: usize) -> Result<RawStack> {
        let Stored { mut axes, sample, bytes, .. } = self.arrays.swap_remove(index);
        axes.reverse();
        let length = axes.iter().fold(sample.size() as u64, |length, &axis| length.saturating_mul(axis));
        if length != bytes.end - bytes.start {
            return Err(damaged(&self.input.path, "its sinogram does not fill its shape"));
        }
        RawStack::new(
            self.input,
            Header { axes, sample, big_endian: false, fortran_order: false, data_offset: bytes.start },
        )
    }
}

fn words(bytes: &[u8]) -> Vec<u32> {
    bytes.as_chunks().0.iter().map(|&word| u32::from_le_bytes(word)).collect()
}

/// Takes the type and the place of the first element off `rest`.
fn element(input: &mut Input, rest: &mut Range<u64>) -> Result<(u32, Range<u64>)> {
    let tag = words(&input.read(rest.start, 8)?);
    // A small element has its length beside its type.
    let (kind, start, length) =
        if tag[0] >> 16 == 0 { (tag[0], 8, tag[1]) } else { (tag[0] & 0xffff, 4, tag[0] >> 16) };
    let bytes = rest.start + start..rest.start + start + u64::from(length);
    if bytes.end > rest.end {
        return Err(damaged(&input.path, "an element ends too soon"));
    }
    rest.start += (start + u64::from(length)).next_multiple_of(if kind == COMPRESSED { 1 } else { 8 });
    Ok((kind, bytes))
}

/// The same for one that is short enough to read.
fn contents(input: &mut Input, rest: &mut Range<u64>) -> Result<Vec<u8>> {
    let (_, bytes) = element(input, rest)?;
    read(input, bytes)
}

fn sample(kind: u32) -> Option<Sample> {
    use Sample::*;
    Some(match kind {
        1 => I8,
        2 | 16 => U8,
        3 => I16,
        4 | 17 => U16,
        5 => I32,
        6 => U32,
        7 => F32,
        9 => F64,
        12 => I64,
        13 => U64,
        _ => return None,
    })
}

fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes.split(|&byte| byte == 0).next().unwrap_or_default()).into()
}

/// A struct's field gets its `path`, and has no name of its own.
fn matrix(input: &mut Input, mut rest: Range<u64>, path: &str, found: &mut Vec<Stored>) -> Result<()> {
    if rest.is_empty() || path.matches('.').count() > DEEPEST {
        return Ok(());
    }
    let flags = words(&contents(input, &mut rest)?).first().copied().unwrap_or(0);
    if !matches!(flags & 0xff, STRUCT | TEXT | 6..=15) || flags & COMPLEX != 0 {
        return Ok(());
    }
    let axes: Vec<u64> = words(&contents(input, &mut rest)?).into_iter().map(u64::from).collect();
    let name = format!("{path}{:.64}", text(&contents(input, &mut rest)?));
    if flags & 0xff != STRUCT {
        let (kind, bytes) = element(input, &mut rest)?;
        found.extend(sample(kind).map(|sample| Stored { name, axes, sample, bytes }));
    } else if axes == [1, 1] {
        let length = words(&contents(input, &mut rest)?).first().map_or(1, |&length| length.max(1)) as usize;
        for field in contents(input, &mut rest)?.chunks(length) {
            let (_, bytes) = element(input, &mut rest)?;
            matrix(input, bytes, &format!("{name}.{:.64}", text(field)), found)?;
        }
    }
    Ok(())
}

/// The variables that hold an array which is `wanted`. A large compressed one is unpacked into the folder `scratch`.
pub(super) fn variables(mut file: Input, scratch: &Path, wanted: impl Fn(&Stored) -> bool) -> Result<Vec<Variable>> {
    if !file.holds(HEADER_BYTES - 2, b"IM") {
        return Err(damaged(&file.path, "it has no little-endian header"));
    }
    let mut rest = HEADER_BYTES..file.length;
    let mut found = Vec::new();
    while !rest.is_empty() {
        let (mut input, bytes) = match element(&mut file, &mut rest)? {
            (MATRIX, bytes) => (Input::open(&file.path)?, bytes),
            (COMPRESSED, bytes) => {
                let mut input = file.inflated(bytes, false, MOST_BYTES, scratch)?;
                let mut all = 0..input.length;
                let (_, bytes) = element(&mut input, &mut all)?;
                (input, bytes)
            }
            _ => continue,
        };
        let mut arrays = Vec::new();
        matrix(&mut input, bytes, "", &mut arrays)?;
        found.extend(arrays.iter().any(&wanted).then_some(Variable { input, arrays }));
    }
    Ok(found)
}
