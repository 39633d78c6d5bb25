//! Lists of view angles, as people and spreadsheets save them.

use std::path::Path;

use super::angle_table::{Line, Parsed, from_table, names_angles};
use super::{UNREADABLE, number, read_text};
use crate::base::error::Result;
use crate::io::formats::npy;
use crate::io::input::{Input, bad_file};

/// Reads a text list or a one-axis NPY file. The unit is left to the caller.
pub(crate) fn read_angles(path: &Path) -> Result<Vec<f64>> {
    let mut input = Input::open(path)?;
    if input.holds(0, npy::SIGNATURE) {
        return all_finite(path, npy::read_list(input)?);
    }
    let text = read_text(path)?;
    if text.contains('\0') {
        return Err(bad_file(path, "it is neither text nor NPY; give a text file with one angle per line"));
    }
    parse(&text).map_err(|problem| bad_file(path, problem))
}

pub(in crate::io) fn all_finite(path: &Path, angles: Vec<f64>) -> Result<Vec<f64>> {
    match angles.iter().position(|angle| !angle.is_finite()) {
        Some(index) => Err(bad_file(path, format!("angle {} is {}; correct it", index + 1, angles[index]))),
        None => Ok(angles),
    }
}

fn parse(text: &str) -> Parsed<Vec<f64>> {
    let lines = text.lines().zip(1..).map(|(text, number)| {
        let quoted = tidy(text);
        Line { number, text: unquoted(&quoted), quoted }
    });
    let lines: Vec<Line> = lines.filter(|line| fields(&line.text, true).next().is_some()).collect();
    from_table(&lines).unwrap_or_else(|| from_list(&lines))
}

fn from_list(lines: &[Line]) -> Parsed<Vec<f64>> {
    let Some(start) = lines.iter().position(|line| starts_with_number(&line.text)) else {
        // Each angle may follow the name of its file.
        let after_name = |line: &Line| {
            let text = line.text.trim().split_once([' ', '\t', ';', ','])?.1;
            Some(Line { number: line.number, text: text.into(), quoted: text.into() })
                .filter(|line| starts_with_number(&line.text))
        };
        return match lines.iter().map(after_name).collect::<Option<Vec<_>>>() {
            Some(rest) if rest.len() > 1 => from_list(&rest),
            _ => Err("no line starts with a number; give one angle per line".into()),
        };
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
        1 => Some(0),
        _ => named_column(header, width).or_else(|| (width == 2 && is_numbered_list(&rows)).then_some(1)),
    };
    let column = column.ok_or_else(|| {
        format!("line {first} has {width} columns; keep only the angles, or head their column with `angle`")
    })?;
    Ok(rows.iter().map(|row| row[column]).collect())
}

/// Drops comments and ornaments.
fn tidy(line: &str) -> String {
    let line = line.split('#').next().and_then(|line| line.split("//").next()).unwrap_or_default();
    let line = without_unreadable_ornaments(line).replace(['°', '[', ']'], "");
    if line.trim_start().starts_with('%') { String::new() } else { line }
}

fn unquoted(line: &str) -> String {
    // Spreadsheets quote a number in order to protect its decimal comma.
    let is_quoted_number = |index: usize, part: &str| index % 2 == 1 && part.matches(',').count() == 1;
    let parts = line.split('"').enumerate();
    parts
        .map(|(index, part)| if is_quoted_number(index, part) { part.replace(',', ".") } else { part.into() })
        .collect()
}

/// An unreadable character just before a number may be its sign, or may part it from another. It stays, and is reported.
fn without_unreadable_ornaments(line: &str) -> String {
    let starts_number = |rest: &str| rest.starts_with(|c: char| c.is_ascii_digit() || c == '.');
    let kept = line.char_indices().filter(|&(at, c)| c != UNREADABLE || starts_number(&line[at + c.len_utf8()..]));
    kept.map(|(_, c)| c).collect()
}

fn fields(text: &str, commas_separate: bool) -> impl Iterator<Item = &str> {
    let separates = move |c: char| c.is_whitespace() || c == ';' || c == '|' || (c == ',' && commas_separate);
    // Some scanners number their lines as `1:`.
    text.split(separates).map(|field| field.trim_end_matches(':')).filter(|field| !field.is_empty())
}

/// A mistyped first angle such as `0.5x` counts too, so that it is reported instead of skipped as a title.
fn starts_with_number(text: &str) -> bool {
    fields(text, true).next().is_some_and(|field| {
        field.parse::<f64>().is_ok()
            || field.trim_start_matches(['-', '+', '.', UNREADABLE]).starts_with(|c: char| c.is_numeric())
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
        let Line { number, text, .. } = &lines[0];
        let text = text.trim();
        return Err(format!("line {number}: `{text}` may be one number or two; write decimals with a point"));
    }
    Ok(false)
}

fn numbers(line: &Line, commas_separate: bool) -> Parsed<Vec<f64>> {
    let number = |field: &str| {
        number(field).ok_or_else(|| {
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
    let mut named = (0..names.len()).filter(|&index| names_angles(names[index]));
    named.next().filter(|_| names.len() == width && named.next().is_none())
}

/// Whether the first of two columns counts the rows while the second varies.
fn is_numbered_list(rows: &[Vec<f64>]) -> bool {
    let counts = rows[0][0].fract() == 0.0 && rows.windows(2).all(|pair| pair[1][0] == pair[0][0] + 1.0);
    counts && rows.iter().any(|row| row[1] != rows[0][1])
}
