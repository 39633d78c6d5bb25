//! Zeiss's `.txrm`: a compound file that holds the frames too.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use super::frames::point_source;
use crate::base::error::Result;
use crate::base::observer::lock;
use crate::io::input::{Input, bad_file, damaged};
use crate::io::sample::Sample;
use crate::io::scan_file::{ScanFile, StoredAngles};
use crate::io::stacks::{Stack, checked_shape, reserve};

pub(super) const SIGNATURE: &[u8] = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1";
/// The value of `XrayGeometry`.
const CONE: f64 = 1.0;

#[derive(Clone)]
struct Container {
    path: PathBuf,
    file: Arc<Mutex<cfb::CompoundFile<File>>>,
    length: u64,
}

impl Container {
    fn size(&self, name: &str) -> Option<u64> {
        lock(&self.file)
            .entry(name)
            .ok()
            .filter(|entry| entry.is_stream() && entry.len() <= self.length)
            .map(|entry| entry.len())
    }

    fn bytes(&self, name: &str, offset: u64, count: usize) -> Result<Vec<u8>> {
        let (mut bytes, stream) = (vec![0; count], lock(&self.file).open_stream(name));
        let read = stream
            .and_then(|mut stream| stream.seek(SeekFrom::Start(offset)).and_then(|_| stream.read_exact(&mut bytes)));
        read.map(|()| bytes).map_err(|error| damaged(&self.path, format!("{name}: {error}")))
    }

    /// The first `count` values of a stream, if it has that many and they are finite.
    fn list(&self, name: &str, sample: Sample, count: usize) -> Option<Vec<f64>> {
        let mut values: Vec<f64> = Vec::new();
        self.size(name).filter(|&size| size >= 4 * count as u64)?;
        sample.decode(&self.bytes(name, 0, 4 * count).ok()?, false, &mut values);
        Some(values).filter(|values| values.iter().all(|value| value.is_finite()))
    }

    fn required(&self, name: &str, sample: Sample, count: usize) -> Result<Vec<f64>> {
        let missing = || {
            bad_file(&self.path, format!("it has no usable {name}; give the .txrm of a whole scan, or copy it again"))
        };
        self.list(name, sample, count).ok_or_else(missing)
    }

    fn whole(&self, name: &str) -> Result<u64> {
        Ok(self.required(name, Sample::U32, 1)?[0] as u64)
    }

    /// Frames of this size, whose type is that of the `group`.
    fn frames(&self, group: &str, names: Vec<String>, [height, width]: [u64; 2]) -> Result<Frames> {
        let shape = checked_shape(&self.path, &[names.len() as u64, height, width])?;
        let sample = match self.whole(&format!("{group}/DataType"))? {
            3 => Sample::U8,
            5 => Sample::U16,
            10 => Sample::F32,
            other => {
                return Err(bad_file(
                    &self.path,
                    format!("its frames have the unknown type {other}; export them as TIFF"),
                ));
            }
        };
        match names.iter().find(|name| self.size(name).is_none_or(|size| size < height * width * sample.size() as u64))
        {
            Some(name) => Err(damaged(&self.path, format!("{name} is missing or too short"))),
            None => Ok(Frames { container: self.clone(), names, shape, sample }),
        }
    }
}

struct Frames {
    container: Container,
    names: Vec<String>,
    shape: [usize; 3],
    sample: Sample,
}

impl Stack for Frames {
    fn shape(&self) -> [usize; 3] {
        self.shape
    }

    fn rank(&self) -> usize {
        3
    }

    fn sample_type(&self) -> &'static str {
        self.sample.name()
    }

    fn read(&mut self, frames: &[usize], rows: Range<usize>) -> Result<Vec<f32>> {
        let (mut values, line) =
            (reserve(&self.container.path, self.shape, frames, &rows)?, self.shape[2] * self.sample.size());
        for &frame in frames {
            let bytes = self.container.bytes(&self.names[frame], (rows.start * line) as u64, rows.len() * line)?;
            self.sample.decode(&bytes, false, &mut values);
        }
        Ok(values)
    }
}

pub(super) fn open(path: &Path) -> Result<ScanFile> {
    let (length, file) = (Input::open(path)?.length, cfb::open(path).map_err(|error| damaged(path, error))?);
    let file = Container { path: path.into(), file: Arc::new(Mutex::new(file)), length };
    if path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("txm")) {
        return Err(bad_file(path, "this is a reconstructed volume; give the scan's .txrm"));
    }
    // A scan that was stopped has fewer frames than it planned.
    let taken = file.whole("ImageInfo/ImagesTaken").ok().filter(|&taken| taken > 0).unwrap_or(u64::MAX);
    let count = file.whole("ImageInfo/NoOfImages")?.min(taken) as usize;
    let each = |name: &str| file.required(name, Sample::F32, count);
    let (angles, size) =
        (each("ImageInfo/Angles")?, [file.whole("ImageInfo/ImageHeight")?, file.whole("ImageInfo/ImageWidth")?]);
    let names = (0..count).map(|view| format!("ImageData{}/Image{}", view / 100 + 1, view + 1)).collect();
    let mut scan = ScanFile::bare("Zeiss", file.frames("ImageInfo", names, size)?, vec![path.into()]);

    let several =
        (1..).map(|index| format!("MultiReferenceData/Image{index}")).take_while(|name| file.size(name).is_some());
    let single = ["ReferenceData/Image".to_owned()].into_iter().filter(|name| file.size(name).is_some());
    let references = [("MultiReferenceData", Vec::from_iter(several)), ("ReferenceData", Vec::from_iter(single))];
    if let Some((group, names)) = references.into_iter().find(|found| !found.1.is_empty()) {
        let typed = if file.size(&format!("{group}/DataType")).is_some() { group } else { "ReferenceData" };
        scan.flats = Some(Box::new(file.frames(typed, names, size)?));
    }

    // As f32 they have seven digits, and no more are made up.
    let tidy = |value: f64| format!("{value:.6e}").parse().unwrap_or(value);
    let first = |name: &str| file.required(name, Sample::F32, 1).map(|values| tidy(values[0].abs()));
    let mut pitch = 1e-3 * first("ImageInfo/PixelSize")?;
    let to_axis = first("ImageInfo/StoRADistance");
    let beam = file.list("ImageInfo/XrayGeometry", Sample::U32, 1);
    if beam.map_or(to_axis.as_ref().is_ok_and(|&distance| distance > 1.0), |beam| beam[0] == CONE) {
        let to_axis = to_axis?;
        scan.source = Some(point_source(path, [to_axis, to_axis + first("ImageInfo/DtoRADistance")?], None)?);
        pitch *= 1.0 + first("ImageInfo/DtoRADistance")? / to_axis;
    }
    let heights = each("ImageInfo/YPosition").unwrap_or_default();
    let climb = heights.last().map_or(0.0, |last| (last - heights[0]).abs());
    // A stage that only dithers has its moves among the shifts.
    if climb > 0.1 * size[0] as f64 * first("ImageInfo/PixelSize")? {
        scan.heights = heights.iter().map(|micrometres| 1e-6 * micrometres).collect();
    }
    if let (Ok(columns), Ok(rows)) = (each("Alignment/X-Shifts"), each("Alignment/Y-Shifts")) {
        scan.shifts = columns.into_iter().zip(rows).map(<[f64; 2]>::from).collect();
    }
    let pitch = Some((pitch, "mm".into())).filter(|_| pitch > 0.0);
    Ok(ScanFile { angles: Some(StoredAngles::degrees(angles)), pitch, is_direction_open: true, ..scan })
}
