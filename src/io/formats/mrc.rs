//! The MRC format of electron microscopy.

use super::tilts::{self, Extended};
use crate::base::error::Result;
use crate::io::contents::{Contents, Statistics};
use crate::io::input::{Input, bad_file, damaged};
use crate::io::metadata::{KEY, Metadata};
use crate::io::sample::Sample;
use crate::io::scan_file::ScanFile;
use crate::io::stacks::oriented::Orientation;
use crate::io::stacks::raw::{Header, RawStack};

const HEADER_BYTES: usize = 1024;
/// Files from before 2000 have no signature.
const EXTENSIONS: [&str; 5] = ["mrc", "mrcs", "st", "ali", "rec"];
const IMOD_SIGNATURE: u32 = 1_146_047_817;

// The fields of the header, by byte offset.
const COLUMNS: usize = 0;
const ROWS: usize = 4;
const SECTIONS: usize = 8;
const MODE: usize = 12;
const CELL_SAMPLES: usize = 28;
const CELL_LENGTHS: usize = 40;
const CELL_ANGLES: usize = 52;
const COLUMN_AXIS: usize = 64;
const LEAST: usize = 76;
const SPACE_GROUP: usize = 88;
const EXTENDED_BYTES: usize = 92;
const EXTENDED_KIND: usize = 104;
const VERSION: usize = 108;
const EXTENDED_COUNTS: usize = 128;
const IMOD_STAMP: usize = 152;
const IMOD_FLAGS: usize = 156;
const SIGNATURE: usize = 208;
const MACHINE_STAMP: usize = 212;
const DEVIATION: usize = 216;
const LABEL_COUNT: usize = 220;
const LABELS: usize = 224;

const LABEL_BYTES: usize = 80;
/// The standard's name for an extended header of free form. Ours holds the record.
const FREE_FORM: &[u8] = b"MRCO";
const MOST_RECORD_BYTES: usize = 16 << 20;

pub(in crate::io) fn is_mrc(input: &mut Input) -> bool {
    let extension = input.path.extension().unwrap_or_default().to_ascii_lowercase();
    [b"MAP ", b"MAP\0"].iter().any(|signature| input.holds(SIGNATURE as u64, *signature))
        || EXTENSIONS.iter().any(|known| extension == *known)
}

struct Fields<'a> {
    bytes: &'a [u8],
    big_endian: bool,
}

impl<'a> Fields<'a> {
    /// The machine stamp is often missing or wrong, so it counts only if the numbers fit both byte orders.
    fn new(bytes: &'a [u8]) -> Self {
        let stamped = bytes[MACHINE_STAMP] == 0x11;
        let [first, second] = [stamped, !stamped].map(|big_endian| Self { bytes, big_endian });
        if !first.is_plausible() && second.is_plausible() { second } else { first }
    }

    fn is_plausible(&self) -> bool {
        self.word(MODE) < 256 && [COLUMNS, ROWS, SECTIONS].iter().all(|&axis| self.word(axis) < 1 << 24)
    }

    fn word(&self, offset: usize) -> u32 {
        let bytes = self.bytes.as_chunks().0[offset / 4];
        if self.big_endian { u32::from_be_bytes(bytes) } else { u32::from_le_bytes(bytes) }
    }

    fn sample(&self) -> Option<Sample> {
        Some(match self.word(MODE) {
            // IMOD wrote unsigned bytes before the standard made them signed.
            0 if self.word(IMOD_STAMP) == IMOD_SIGNATURE && self.word(IMOD_FLAGS) & 1 == 0 => Sample::U8,
            0 => Sample::I8,
            1 => Sample::I16,
            2 => Sample::F32,
            6 => Sample::U16,
            12 => Sample::F16,
            _ => return None,
        })
    }

    /// In ångströms. Programs that do not know it write 0 or 1.
    fn pixel_size(&self) -> Option<f64> {
        self.edge(self.word(COLUMN_AXIS).clamp(1, 3) as usize - 1)
    }

    /// Along x, y or z.
    fn edge(&self, axis: usize) -> Option<f64> {
        let size = f32::from_bits(self.word(CELL_LENGTHS + 4 * axis)) / self.word(CELL_SAMPLES + 4 * axis) as f32;
        (size.is_normal() && size > 0.0 && (size - 1.0).abs() > 1e-6).then_some(size.into())
    }
}

pub(in crate::io) fn open(mut input: Input) -> Result<ScanFile> {
    let path = input.path.clone();
    let bytes = input.read(0, HEADER_BYTES)?;
    let fields = Fields::new(&bytes);
    let Some(sample) = fields.sample() else {
        let mode = fields.word(MODE);
        return Err(if mode < 256 {
            bad_file(&path, format!("its values have the MRC mode {mode}; save them in mode 0, 1, 2, 6 or 12"))
        } else {
            damaged(&path, "it has no MRC header")
        });
    };
    let mut axes = [SECTIONS, ROWS, COLUMNS].map(|axis| u64::from(fields.word(axis))).to_vec();
    if axes[0] == 1 && fields.word(SPACE_GROUP) == 0 {
        axes.remove(0);
    }
    let data_offset = HEADER_BYTES as u64 + u64::from(fields.word(EXTENDED_BYTES));
    let header = Header { axes, sample, big_endian: fields.big_endian, fortran_order: false, data_offset };
    let (sections, is_stack) = (fields.word(SECTIONS) as usize, header.axes.len() == 3);
    let mut scan = ScanFile::bare("MRC", RawStack::new(Input::open(&path)?, header)?, vec![path]);
    scan.pitch = fields.pixel_size().map(|size| (size, "angstrom".into()));
    if bytes[EXTENDED_KIND..].starts_with(FREE_FORM) {
        let text = input.read(HEADER_BYTES as u64, MOST_RECORD_BYTES.min(fields.word(EXTENDED_BYTES) as usize))?;
        scan.metadata = Metadata::find(&String::from_utf8_lossy(&text), " ");
    }
    scan.metadata.take_edges([2, 1, 0].map(|axis| fields.edge(axis)), Some("angstrom".into()));
    // The header names the axis of the columns, of the rows and of the sections: 1 is x, 2 is y and 3 is z.
    let names = [2, 1, 0].map(|axis| fields.word(COLUMN_AXIS + 4 * axis));
    let orientation = Orientation::by_names(&names, [3, 2, 1]).unwrap_or_default();
    scan.orientations[0] = if is_stack { orientation } else { orientation.keeping_order() };
    if is_stack {
        let counts = bytes[EXTENDED_COUNTS..].as_chunks().0[..2].iter();
        let mut counts =
            counts.map(|&pair| if fields.big_endian { u16::from_be_bytes(pair) } else { u16::from_le_bytes(pair) });
        let extended = Extended {
            start: HEADER_BYTES as u64,
            bytes: fields.word(EXTENDED_BYTES).into(),
            kind: bytes.as_chunks().0[EXTENDED_KIND / 4],
            counts: [(); 2].map(|()| counts.next().unwrap_or(0).into()),
            big_endian: fields.big_endian,
            sections,
        };
        let titles =
            Vec::from_iter(bytes[LABELS..].chunks(LABEL_BYTES).map(|label| String::from_utf8_lossy(label).into()));
        tilts::add(&mut input, &extended, &titles, &mut scan);
    }
    Ok(scan)
}

/// The format's bytes are signed, so eight bits are stored in sixteen.
pub(in crate::io) fn sample(contents: &Contents) -> Sample {
    if contents.sample() == Sample::F32 { Sample::F32 } else { Sample::U16 }
}

/// What precedes the values. `statistics` are those of the stored numbers.
pub(in crate::io) fn preamble(contents: &Contents, statistics: &Statistics) -> Vec<u8> {
    let ([sections, rows, columns], metadata) = (contents.shape3().map(|length| length as u32), &contents.metadata);
    let mut record = metadata.line().map_or_else(Vec::new, |line| format!("{KEY} {line}\n").into_bytes());
    record.resize(record.len().next_multiple_of(16), 0);
    let angstroms = metadata.voxel.as_ref().map_or(1.0, |voxel| voxel.in_units_of(1e-10).unwrap_or(voxel.length));
    // Statistics that contradict each other stand for unknown ones.
    let [least, greatest, mean, deviation] =
        statistics.moments().map_or([0.0, -1.0, -2.0, -1.0], |[mean, deviation]| {
            [statistics.least, statistics.greatest, mean as f32, deviation as f32]
        });
    let mut labels = vec![format!("{KEY}: reconstruction")];
    labels.extend(contents.scale().map(|(low, step)| format!("{KEY}: value = {low:.8e} + {step:.8e} * stored")));
    let fields: [(usize, &[u32]); 12] = [
        (COLUMNS, &[columns, rows, sections]),
        (MODE, &[if sample(contents) == Sample::F32 { 2 } else { 6 }]),
        (CELL_SAMPLES, &[columns, rows, sections]),
        (CELL_LENGTHS, &[columns, rows, sections].map(|count| ((f64::from(count) * angstroms) as f32).to_bits())),
        (CELL_ANGLES, &[90f32.to_bits(); 3]),
        (COLUMN_AXIS, &[1, 2, 3]),
        (LEAST, &[least, greatest, mean].map(f32::to_bits)),
        (SPACE_GROUP, &[u32::from(contents.shape.len() == 3)]),
        (EXTENDED_BYTES, &[record.len() as u32]),
        (VERSION, &[20141]),
        (DEVIATION, &[deviation.to_bits()]),
        (LABEL_COUNT, &[labels.len() as u32]),
    ];
    let mut bytes = vec![0; HEADER_BYTES];
    let mut put = |offset: usize, field: &[u8]| bytes[offset..][..field.len()].copy_from_slice(field);
    for (offset, words) in fields {
        (offset..).step_by(4).zip(words).for_each(|(offset, word)| put(offset, &word.to_le_bytes()));
    }
    for (offset, label) in (LABELS..).step_by(LABEL_BYTES).zip(labels) {
        put(offset, format!("{label:LABEL_BYTES$.LABEL_BYTES$}").as_bytes());
    }
    put(EXTENDED_KIND, FREE_FORM);
    put(SIGNATURE, b"MAP \x44\x44");
    [bytes, record].concat()
}
