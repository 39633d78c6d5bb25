//! The angles of a tilt series: in a list beside its MRC file, or in that file's extended header.

use crate::io::input::{Input, bad_file};
use crate::io::sample::Sample;
use crate::io::scan_file::{ScanFile, StoredAngles};
use crate::io::text::angles::read_angles;

/// The refined angles, and the stage's.
const LISTS: [&str; 2] = ["tlt", "rawtlt"];
/// The bytes of the items that SerialEM may record, in the order of their flags. The first is the angle.
const SERIAL_EM_ITEMS: [u64; 11] = [2, 6, 4, 2, 2, 4, 2, 4, 2, 4, 2];
/// The offsets of the angle and of the pixel's width in a record of FEI's: the present kind, and the old.
const FEI: [u64; 2] = [100, 156];
const OLD_FEI: [u64; 2] = [0, 44];

/// An extended header, which has a record for each section.
pub(in crate::io) struct Extended {
    pub start: u64,
    pub bytes: u64,
    pub kind: [u8; 4],
    /// The integers and the reals in a record. SerialEM puts its bytes and its flags here.
    pub counts: [u64; 2],
    pub big_endian: bool,
    pub sections: usize,
}

impl Extended {
    fn value(&self, input: &mut Input, offset: u64, sample: Sample) -> Option<f64> {
        let mut values = Vec::new();
        let bytes = input.read(self.start + offset, sample.size()).ok().filter(|_| offset < self.bytes)?;
        sample.decode(&bytes, self.big_endian && !self.kind.starts_with(b"FEI"), &mut values);
        values.pop()
    }

    /// In degrees, and the pixel's width in metres.
    fn read(&self, input: &mut Input) -> Option<(Vec<f64>, Option<f64>)> {
        let [integers, reals] = self.counts;
        let flagged: u64 = SERIAL_EM_ITEMS.iter().zip(0..).map(|(bytes, bit)| bytes * (reals >> bit & 1)).sum();
        let (record, angle, sample, width) = match &self.kind {
            b"FEI1" | b"FEI2" => (self.value(input, 0, Sample::U32)? as u64, FEI[0], Sample::F64, Some(FEI[1])),
            _ if self.counts == [0, 32] => (128, OLD_FEI[0], Sample::F32, Some(OLD_FEI[1])),
            _ if flagged == integers && reals & 1 == 1 => (integers, 0, Sample::I16, None),
            _ => return None,
        };
        let scale = if sample == Sample::I16 { 100.0 } else { 1.0 };
        let angles =
            (0..self.sections as u64).map(|section| Some(self.value(input, section * record + angle, sample)? / scale));
        Some((angles.collect::<Option<_>>()?, width.and_then(|offset| self.value(input, offset, sample))))
    }
}

pub(in crate::io) fn add(input: &mut Input, extended: &Extended, scan: &mut ScanFile) {
    let (angles, metres) = extended.read(input).unwrap_or_default();
    // A header that was never filled in has one angle throughout.
    if angles.iter().any(|angle| angle.to_bits() != angles[0].to_bits()) {
        match angles.iter().position(|angle| !(-720.0..=720.0).contains(angle)) {
            Some(view) => {
                let problem = format!("its header gives frame {view} the angle {:e}; correct it", angles[view]);
                scan.angle_fault = Some(bad_file(&input.path, problem));
            }
            None => scan.angles = Some(StoredAngles::degrees(angles)),
        }
    }
    let angstroms =
        metres.filter(|metres| (1e-12..1e-4).contains(metres)).map(|metres| f64::from((1e10 * metres) as f32));
    // The main header's size is kept up to date by programs that bin.
    scan.pitch = scan.pitch.take().or(angstroms.map(|size| (size, "angstrom".into())));

    let views = scan.data.shape()[scan.orientations[0].axes[0]];
    let Some(list) =
        LISTS.map(|extension| input.path.with_extension(extension)).into_iter().find(|list| list.is_file())
    else {
        return;
    };
    scan.files.push(list.clone());
    scan.angle_fault = match read_angles(&list) {
        Ok(angles) if angles.len() == views => {
            scan.notes.push(format!("taking the angles from {}", list.display()));
            scan.angles = Some(StoredAngles::degrees(angles));
            None
        }
        Ok(angles) => Some(bad_file(&list, format!("it has {} angles for {views} views; correct it", angles.len()))),
        Err(error) => Some(error),
    };
}
