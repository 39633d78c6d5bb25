//! Lists of view angles, as people and spreadsheets save them.

use std::path::Path;

use super::input::{Input, bad_file};
use super::npy;
use crate::base::error::Result;

const MAX_TEXT_BYTES: u64 = 64 << 20;

/// What is wrong with a text, before its file's name is put in front.
type Parsed<T> = std::result::Result<T, String>;

struct Line {
    number: usize,
    text: String,
}

/// Reads a text list or a one-axis NPY file. The unit is left to the caller.
pub(crate) fn read_angles(path: &Path) -> Result<Vec<f64>> {
    let mut input = Input::open(path)?;
    if input.holds(0, npy::SIGNATURE) {
        return all_finite(path, npy::read_list(input)?);
    }
    if input.length > MAX_TEXT_BYTES {
        return Err(bad_file(path, "it is larger than the limit of 64 MiB; give a list of angles"));
    }
    let text = decode(&input.read(0, input.length as usize)?);
    if text.contains('\0') {
        return Err(bad_file(path, "it is neither text nor NPY; give a text file with one angle per line"));
    }
    parse(&text).map_err(|problem| bad_file(path, problem))
}

pub(super) fn all_finite(path: &Path, angles: Vec<f64>) -> Result<Vec<f64>> {
    match angles.iter().position(|angle| !angle.is_finite()) {
        Some(index) => Err(bad_file(path, format!("angle {} is {}; correct it", index + 1, angles[index]))),
        None => Ok(angles),
    }
}

fn decode(bytes: &[u8]) -> String {
    let utf16 = |rest: &[u8], unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&rest.as_chunks().0.iter().map(|&pair| unit(pair)).collect::<Vec<_>>())
    };
    match bytes {
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        // Whatever is not UTF-8 is taken for Latin-1, which gets the degree sign right.
        _ => String::from_utf8(bytes.to_vec()).unwrap_or_else(|_| bytes.iter().copied().map(char::from).collect()),
    }
}

fn parse(text: &str) -> Parsed<Vec<f64>> {
    let text = text.replace("\r\n", "\n");
    let lines = text.split(['\n', '\r']).zip(1..).map(|(text, number)| Line { number, text: tidy(text) });
    let lines: Vec<Line> = lines.filter(|line| fields(&line.text, true).next().is_some()).collect();
    let Some(start) = lines.iter().position(|line| starts_with_number(&line.text)) else {
        return Err("no line starts with a number; give one angle per line".into());
    };
    let (titles, lines) = lines.split_at(start);
    let header = titles.last().map_or("", |line| &line.text);
    let commas_separate = commas_separate(header, lines)?;
    let rows = lines.iter().map(|line| numbers(line, commas_separate)).collect::<Parsed<Vec<_>>>()?;
    if let [row] = rows.as_slice() {
        return Ok(row.clone());
    }

    let (first, width) = (lines[0].number, rows[0].len());
    if let Some((line, row)) = lines.iter().zip(&rows).find(|(_, row)| row.len() != width) {
        let (number, found) = (line.number, row.len());
        return Err(format!("line {number} has {found} numbers, but line {first} has {width}; give one per line"));
    }
    let column = match width {
        1 if named_column(header, 2) == Some(1) && lines[0].text.ends_with([',', ';', '\t']) => {
            return Err(format!("line {first} has nothing in the column of angles; fill it in"));
        }
        1 => Some(0),
        _ => named_column(header, width).or_else(|| (width == 2 && is_numbered_list(&rows)).then_some(1)),
    };
    let column = column.ok_or_else(|| {
        format!("line {first} has {width} columns; keep only the angles, or head their column with `angle`")
    })?;
    Ok(rows.iter().map(|row| row[column]).collect())
}

/// Drops comments, quotes and ornaments.
fn tidy(line: &str) -> String {
    let line = line.split('#').next().and_then(|line| line.split("//").next()).unwrap_or_default();
    let line = line.replace(['\u{feff}', '\u{1a}', '°', '[', ']'], "").replace('\u{2212}', "-");
    if line.trim_start().starts_with('%') {
        return String::new();
    }
    // Spreadsheets quote a number in order to protect its decimal comma.
    let is_quoted_number = |index: usize, part: &str| index % 2 == 1 && part.matches(',').count() == 1;
    let parts = line.split('"').enumerate();
    parts
        .map(|(index, part)| if is_quoted_number(index, part) { part.replace(',', ".") } else { part.into() })
        .collect()
}

fn fields(text: &str, commas_separate: bool) -> impl Iterator<Item = &str> {
    let separates = move |c: char| c.is_whitespace() || c == ';' || c == '|' || (c == ',' && commas_separate);
    // Some scanners number their lines as `1:`.
    text.split(separates).map(|field| field.trim_end_matches(':')).filter(|field| !field.is_empty())
}

/// A mistyped first angle such as `0.5x` counts too, so that it is reported instead of skipped as a title.
fn starts_with_number(text: &str) -> bool {
    fields(text, true).next().is_some_and(|field| {
        field.parse::<f64>().is_ok() || field.trim_start_matches(['-', '+', '.']).starts_with(|c: char| c.is_numeric())
    })
}

/// Whether commas part numbers, as opposed to marking their decimals. One answer holds for the whole file.
fn commas_separate(header: &str, lines: &[Line]) -> Parsed<bool> {
    let all_fields = || lines.iter().flat_map(|line| fields(&line.text, false));
    let rules_out_decimals = |field: &str| {
        field.contains('.') || field.starts_with(',') || field.ends_with(',') || field.matches(',').count() > 1
    };
    if all_fields().any(rules_out_decimals) {
        return Ok(true);
    }
    let pair = |line: &Line| {
        let (before, after) = line.text.trim().split_once(',')?;
        Some(vec![before.parse().ok()?, after.parse().ok()?])
    };
    let Some(pairs) = lines.iter().map(pair).collect::<Option<Vec<Vec<f64>>>>() else { return Ok(false) };
    if header.contains(',') && !header.contains(", ") {
        return Ok(true);
    }
    if pairs.len() == 1 || is_numbered_list(&pairs) {
        let Line { number, text } = &lines[0];
        let text = text.trim();
        return Err(format!("line {number}: `{text}` may be one number or two; write decimals with a point"));
    }
    Ok(false)
}

fn numbers(line: &Line, commas_separate: bool) -> Parsed<Vec<f64>> {
    let number = |field: &str| {
        field.replace(',', ".").parse().ok().filter(|value: &f64| value.is_finite()).ok_or_else(|| {
            format!("line {}: `{field:.40}` is not a finite number; correct it, or start the line with #", line.number)
        })
    };
    fields(&line.text, commas_separate).map(number).collect()
}

/// The one column whose heading speaks of angles.
fn named_column(header: &str, width: usize) -> Option<usize> {
    let header = header.to_lowercase();
    let mut names: Vec<&str> = header.split([',', ';', '\t', '|']).collect();
    if names.len() == 1 {
        names = header.split_whitespace().collect();
    }
    let mut named = (0..names.len()).filter(|&index| ["angle", "theta"].iter().any(|word| names[index].contains(word)));
    named.next().filter(|_| names.len() == width && named.next().is_none())
}

/// Whether the first of two columns counts the rows while the second varies.
fn is_numbered_list(rows: &[Vec<f64>]) -> bool {
    let counts = rows[0][0].fract() == 0.0 && rows.windows(2).all(|pair| pair[1][0] == pair[0][0] + 1.0);
    counts && rows.iter().any(|row| row[1] != rows[0][1])
}
