//! The angles of a tilt series: in a list beside its MRC file, in that file's extended header, or in its `.mdoc`.

use std::path::{Path, PathBuf};

use super::folder::{name, stem};
use crate::io::input::{Input, bad_file};
use crate::io::sample::Sample;
use crate::io::scan_file::{ScanFile, StoredAngles};
use crate::io::text::angles::read_angles;
use crate::io::text::mdoc::{Mdoc, axis_angle};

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

/// The file with one of these extensions that belongs to a series, or to the series that IMOD made it from.
fn companion(path: &Path, extensions: &[&str]) -> Option<PathBuf> {
    let own = stem(path);
    let series = ["_ali", "_preali"].iter().find_map(|end| own.strip_suffix(end)).map(String::from);
    let stems = [Some(name(path)), Some(own), series].into_iter().flatten();
    stems
        .flat_map(|stem| extensions.iter().map(move |end| path.with_file_name(format!("{stem}.{end}"))))
        .find(|file| file.is_file())
}

/// An aligned series keeps the raw one's titles, although its axis is upright by then.
fn is_aligned(path: &Path, titles: &[String]) -> bool {
    let has = |word: &str| stem(path).ends_with(&format!("_{word}")) || path.extension().is_some_and(|end| end == word);
    has("ali")
        || (!has("preali") && titles.iter().any(|title| title.contains("transformed") || title.contains("rotated")))
}

pub(in crate::io) fn add(input: &mut Input, extended: &Extended, titles: &[String], scan: &mut ScanFile) {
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
    let mut axis = titles.iter().find_map(|title| axis_angle(title));
    let mut listed = companion(&input.path, &LISTS).map(|list| (read_angles(&list), list));
    // Tomography 5 lists the views as they were taken, and not as it stores them. Its header has the angles.
    if let Some(path) = companion(&input.path, &["mdoc"]) {
        let mdoc = Mdoc::read(&path);
        if let Ok(mdoc) = &mdoc {
            axis = axis.or(mdoc.axis_angle);
            let is_own = !stem(&input.path).ends_with("ali");
            scan.pitch =
                scan.pitch.take().or(mdoc.pixel_spacing.filter(|_| is_own).map(|size| (size, "angstrom".into())));
        }
        listed = listed.or(scan.angles.is_none().then(|| (mdoc.map(|mdoc| mdoc.angles), path)));
    }
    scan.axis_angle = axis.filter(|_| !is_aligned(&input.path, titles));
    let Some((angles, list)) = listed else { return };
    scan.files.push(list.clone());
    scan.angle_fault = match angles {
        Ok(angles) if angles.len() == views => {
            scan.notes.push(format!("taking the angles from {}", list.display()));
            scan.angles = Some(StoredAngles::degrees(angles));
            None
        }
        Ok(angles) => Some(bad_file(&list, format!("it has {} angles for {views} views; correct it", angles.len()))),
        Err(error) => Some(error),
    };
}
