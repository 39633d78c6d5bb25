//! The thermal drift that NRecon leaves in a SkyScan folder, as `NAME_TS.csv`.

use std::path::Path;

use crate::base::error::Result;
use crate::io::input::bad_file;
use crate::io::text::cells::cells;
use crate::io::text::{number, read_plain_text};

/// For each of so many `views`, the columns and the rows by which its frame is to be moved. SkyScan counts rows upwards.
pub(super) fn read(path: &Path, views: usize) -> Result<Vec<[f64; 2]>> {
    let mut shifts = Vec::new();
    for (line, at) in read_plain_text(path)?.lines().zip(1..) {
        let separator =
            [b';', b'\t', b'|', b','].into_iter().find(|&mark| line.contains(char::from(mark))).unwrap_or(b' ');
        let cells = cells(line, separator);
        match Vec::from_iter(cells.iter().filter(|cell| !cell.is_empty()).map(|cell| number(cell)))[..] {
            [Some(_), Some(columns), Some(rows)] => shifts.push([columns, 0.0 - rows]),
            [] => {}
            [None, ..] if shifts.is_empty() => {}
            _ => return Err(bad_file(path, format!("line {at} is not a view's number and two shifts; correct it"))),
        }
    }
    if shifts.len() < views {
        return Err(bad_file(
            path,
            format!("it has {} shifts for {views} views; copy it again, or move it out", shifts.len()),
        ));
    }
    shifts.truncate(views);
    Ok(shifts)
}

#[cfg(test)]
#[test]
fn a_table_is_read_however_it_was_saved() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("a_TS.csv");
    let of = |text: &str| std::fs::write(&path, text).map(|()| read(&path, 2)).unwrap();
    for text in [
        "Format, CSV\nCURVE, Y1, Y2\n0, 0.5, 1\n1, -2, 0\n2, 9, 9",
        "\u{feff}curve;y1;y2\r\n0;0,5;1\r\n;;\r\n1;-2;0\r\n",
    ] {
        assert_eq!(of(text).unwrap(), [[0.5, -1.0], [-2.0, 0.0]]);
    }
    for (text, words) in [("0, 1, 1", "1 shifts for 2 views"), ("0, 1, 1\n1, x, 1", "line 2")] {
        assert!(of(text).unwrap_err().to_string().contains(words));
    }
}
