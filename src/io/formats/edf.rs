//! The ESRF data format: lines of `key = value ;` between braces, and then the values.

use crate::base::error::Result;
use crate::io::ScanFile;
use crate::io::input::{Input, bad_file, damaged};
use crate::io::sample::Sample;
use crate::io::stacks::raw::{Header, RawStack};

const MOST_HEADER_BYTES: u64 = 64 << 10;
/// The motors that turn the sample at the ESRF's beamlines.
const MOTORS: [&str; 3] = ["srot", "somega", "mrsrot"];

fn sample(name: &str) -> Option<Sample> {
    Some(match name {
        "unsignedbyte" | "unsigned8" => Sample::U8,
        "signedbyte" | "signed8" => Sample::I8,
        "unsignedshort" | "unsignedshortinteger" | "unsigned16" => Sample::U16,
        "signedshort" | "signedshortinteger" | "signed16" => Sample::I16,
        "unsignedinteger" | "unsignedlong" | "unsigned32" => Sample::U32,
        "signedinteger" | "signedlong" | "signed32" => Sample::I32,
        "unsigned64" => Sample::U64,
        "signed64" => Sample::I64,
        "floatvalue" | "float" | "floatieee32" | "float32" => Sample::F32,
        "doublevalue" | "double" | "floatieee64" | "doubleieee64" => Sample::F64,
        _ => return None,
    })
}

/// JSON starts with a brace too.
pub(super) fn is_edf(input: &mut Input) -> bool {
    input.read(0, input.length.min(256) as usize).is_ok_and(|start| start.contains(&b'=') && start.contains(&b';'))
}

pub(in crate::io) fn open(mut input: Input) -> Result<ScanFile> {
    let (path, start) = (input.path.clone(), input.read(0, input.length.min(MOST_HEADER_BYTES) as usize)?);
    let ends =
        |at: usize| [&b"}\n"[..], b"}\r\n"].iter().find(|end| start[at..].starts_with(end)).map(|end| at + end.len());
    let length =
        (0..start.len()).find_map(ends).ok_or_else(|| damaged(&path, "its header does not end within 64 KiB"))?;
    let text = String::from_utf8_lossy(&start[..length]).to_lowercase();
    let entries = Vec::from_iter(text.split([';', '\n', '{']).filter_map(|entry| entry.split_once('=')));
    let field = |key: &str| entries.iter().find(|entry| entry.0.trim() == key).map(|entry| entry.1.trim());
    if field("compression").is_some_and(|kind| !kind.starts_with("no")) || field("edf_binaryfilename").is_some() {
        return Err(bad_file(&path, "its values do not follow its header uncompressed; save it so, as fabio does"));
    }
    let axes = ["dim_3", "dim_2", "dim_1"].into_iter().filter_map(field).map(|length| length.parse().ok()).collect();
    let known = field("datatype").and_then(sample).zip::<Vec<u64>>(axes);
    let (sample, axes) = known.ok_or_else(|| damaged(&path, "its header has no known DataType or Dim_1 and Dim_2"))?;
    let end =
        axes.iter().fold(sample.size() as u64, |bytes, &axis| bytes.saturating_mul(axis)).saturating_add(length as u64);
    if input.holds(end, b"{") || input.holds(end, b"\n{") {
        return Err(bad_file(&path, "it holds several frames, each with a header; save one to a file"));
    }
    let big_endian = field("byteorder") == Some("highbytefirst");
    let header = Header { axes, sample, big_endian, fortran_order: false, data_offset: length as u64 };
    let words = |key: &str| field(key).unwrap_or_default().split_whitespace();
    let motor = words("motor_mne").zip(words("motor_pos")).find(|motor| MOTORS.contains(&motor.0));
    let angle = motor.and_then(|motor| motor.1.parse::<f64>().ok()).filter(|angle| angle.is_finite());
    let stack = RawStack::new(input, header)?;
    Ok(ScanFile { angle_of_frame: angle, ..ScanFile::bare("EDF", stack, vec![path]) })
}
