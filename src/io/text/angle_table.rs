//! The column of angles in a table with headings, whatever its other columns hold and whatever precedes it.

use super::cells::cells;
use super::number;

/// What is wrong with a text, before its file's name is put in front.
pub(in crate::io) type Parsed<T> = Result<T, String>;

pub(in crate::io) struct Line {
    pub number: usize,
    pub text: String,
    /// The same with its quotes.
    pub quoted: String,
}

pub(in crate::io) fn names_angles(heading: &str) -> bool {
    ["angle", "theta", "rotpos"].iter().any(|word| heading.to_lowercase().contains(word))
}

fn columns(line: &Line, separator: u8) -> Vec<String> {
    if separator != b' ' {
        return cells(&line.quoted, separator);
    }
    let mut words = cells(&line.quoted.replace(char::is_whitespace, " "), separator);
    // A unit in brackets belongs to the heading before it.
    words.retain(|word| !word.is_empty() && !word.starts_with('('));
    words
}

/// `None` unless these lines start with the headings of such a table.
fn under_headings(lines: &[Line]) -> Option<Parsed<Vec<f64>>> {
    let (header, mut rows) = lines.split_first().filter(|split| names_angles(&split.0.text))?;
    let separator = b"\t;|,".iter().copied().find(|&mark| header.text.contains(char::from(mark))).unwrap_or(b' ');
    let headings = columns(header, separator);
    let width = headings.iter().rposition(|heading| !heading.is_empty())? + 1;
    let mut named = (0..width).filter(|&column| names_angles(&headings[column]));
    let column =
        named.next().filter(|_| named.next().is_none() && !headings.iter().any(|cell| number(cell).is_some()))?;
    if !columns(rows.first()?, separator).iter().any(|cell| number(cell).is_some()) {
        // A row of units.
        rows = &rows[1..];
    }
    let first = columns(rows.first()?, separator);
    // "Angle, in degrees" may head numbers with decimal commas.
    let is_prose =
        separator == b',' && header.text.contains(", ") && first.iter().all(|cell| cell.parse::<i64>().is_ok());
    if width < 2 || first.len() < width || (separator == b' ' && first.len() > width) || is_prose {
        return None;
    }
    let angle = |whole @ Line { number: line, .. }: &Line| match columns(whole, separator) {
        row if row.get(column).is_none_or(|cell| cell.is_empty()) => {
            Err(format!("line {line} has nothing in the column of angles; fill it in"))
        }
        row if row.iter().skip(headings.len()).any(|cell| !cell.is_empty()) => {
            Err(format!("line {line} has more columns than headings; write decimals with a point"))
        }
        row => number(&row[column]).ok_or_else(|| {
            format!("line {line}: `{:.40}` is not a finite number; correct it, or start the line with #", row[column])
        }),
    };
    Some(rows.iter().map(angle).collect())
}

/// `None` if the lines hold no such table. A preamble may speak of angles too, so the last headings count.
pub(in crate::io) fn from_table(lines: &[Line]) -> Option<Parsed<Vec<f64>>> {
    let is_wordy = |line: &Line| !line.text.split([' ', '\t', ';', '|', ',']).any(|cell| number(cell).is_some());
    let header = lines.iter().rposition(|line| names_angles(&line.text) && is_wordy(line))?;
    under_headings(&lines[header..])
}
