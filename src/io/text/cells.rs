//! The cells of one line of a table.

use csv::{ReaderBuilder, StringRecord};

/// Without their quotes and the space around them. A line at a time, so that an open quote cannot swallow those after it.
pub(in crate::io) fn cells(line: &str, separator: u8) -> Vec<String> {
    let mut reader = ReaderBuilder::new().has_headers(false).delimiter(separator).from_reader(line.as_bytes());
    // One record of UTF-8 in memory cannot fail.
    let record: StringRecord = reader.records().next().and_then(Result::ok).unwrap_or_default();
    // The library takes a quote that follows a space for text.
    record.iter().map(|cell| cell.trim().trim_matches('"').trim().into()).collect()
}
