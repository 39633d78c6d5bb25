//! The file of a shift for each view. `docs/tilt-series.md` gives the format.

use std::path::Path;

use super::cells::cells;
use super::{number, read_plain_text};
use crate::base::error::Result;
use crate::io::input::bad_file;
use crate::io::output::{Gate, Kind};

const FORMAT: f64 = 1.0;

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Shifts {
    /// For each view, the columns and the rows by which its frame is to be moved.
    pub views: Vec<[f64; 2]>,
    /// Where that leaves the axis: its bin, and its tilt in degrees.
    pub center: Option<f64>,
    pub tilt: Option<f64>,
}

/// The last line, by which a file that was corrected by hand is told from one that was not.
fn seal(body: &str) -> String {
    format!("# checksum = {:08x}\n", crc32fast::hash(body.as_bytes()))
}

pub(in crate::io) fn is_sealed(path: &Path) -> bool {
    let text = read_plain_text(path).unwrap_or_default();
    text.split_at_checked(text.len().saturating_sub(seal("").len())).is_some_and(|(body, end)| end == seal(body))
}

/// A comma marks decimals if that leaves two numbers, and parts numbers otherwise.
fn numbers(line: &str) -> Vec<Option<f64>> {
    let split = |line: &str, separator: u8| {
        Vec::from_iter(cells(line, separator).iter().filter(|cell| !cell.is_empty()).map(|cell| number(cell)))
    };
    let spaced = line.replace(['\t', ';'], " ");
    match split(&spaced, b' ') {
        pair if matches!(pair[..], [Some(_), Some(_)]) => pair,
        _ => split(&spaced.replace(' ', ","), b','),
    }
}

impl Shifts {
    pub fn read(path: &Path) -> Result<Self> {
        let mut shifts = Self::default();
        for (line, at) in read_plain_text(path)?.lines().zip(1..) {
            let (values, comment) = line.split_once('#').unwrap_or((line, ""));
            match comment.split_once('=').map(|(key, value)| (key.trim(), number(value))) {
                Some(("format", Some(format))) if format != FORMAT => {
                    return Err(bad_file(path, format!("it has format {format}; upgrade tomogrid to read it")));
                }
                Some(("center", bin)) => shifts.center = bin,
                Some(("tilt", degrees)) => shifts.tilt = degrees,
                _ => {}
            }
            match numbers(values)[..] {
                [] => {}
                [Some(columns), Some(rows)] => shifts.views.push([columns, rows]),
                [None, None] if shifts.views.is_empty() => {
                    let first = values.trim_start_matches(|letter: char| !letter.is_alphabetic()).to_lowercase();
                    if ["y", "dy", "row", "vert"].iter().any(|word| first.starts_with(word)) {
                        return Err(bad_file(path, "its heading names the rows first; give the columns first"));
                    }
                }
                _ => {
                    return Err(bad_file(
                        path,
                        format!("line {at} is not two numbers; give the columns and the rows to move a frame by"),
                    ));
                }
            }
        }
        Ok(shifts)
    }

    /// For frames whose rows are reversed, if they `are`. A file always counts the rows before that.
    pub fn upside_down_if(mut self, are: bool) -> Self {
        let reversed = self.views.iter_mut().map(|shift| &mut shift[1]).chain(&mut self.tilt);
        reversed.filter(|_| are).for_each(|value| *value = 0.0 - *value);
        self
    }

    pub fn write(&self, gate: &Gate, path: &Path) -> Result<()> {
        let keys = [("format", Some(FORMAT)), ("center", self.center), ("tilt", self.tilt)];
        let mut text = String::from("# For each view, the columns and the rows by which its frame is moved.\n");
        text.extend(keys.into_iter().filter_map(|(key, value)| Some(format!("# {key} = {}\n", value?))));
        text.extend(self.views.iter().map(|[columns, rows]| format!("{columns} {rows}\n")));
        text += &seal(&text);
        gate.write_with(path, Kind::Shifts, |out| out.write_all(text.as_bytes()))
    }
}
