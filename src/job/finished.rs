//! Whether an earlier call has left nothing to do.

use std::path::Path;

use super::output::Output;
use crate::io::scan::Scan;
use crate::io::{self, last_change};
use crate::scan::{identify, other_inputs};
use crate::settings::options::{Align, Options};
use crate::settings::report::Report;

impl Output {
    /// Whether all its files are there, made from this scan as it is now and with these options. If it is `strict`,
    /// its report must also have no doubts.
    pub fn is_made_from(&self, scan: Scan, options: &Options) -> bool {
        let Some(origin) = io::open(&self.path, None).ok().and_then(|result| result.metadata.origin) else {
            return false;
        };
        let is_alike = origin.input == scan.path() && origin.given == options.given_flags();
        let Ok(scan) = identify(scan, options) else { return false };
        let made = last_change(std::slice::from_ref(&self.path));
        let read = Vec::from_iter(scan.files.into_iter().chain(other_inputs(options)));
        let is_its_report = |path: &Path| {
            let report = std::fs::read_to_string(path).ok().and_then(|text| Report::from_json(&text).ok());
            last_change(&[path.into()]) >= made
                && report.is_some_and(|report| {
                    report.scan == origin.scan
                        && report.given == origin.given
                        && (!self.strict || report.doubts.is_empty())
                })
        };
        is_alike
            && origin.scan == Some(scan.checksum)
            && last_change(&read) <= made
            && !self.is_begun()
            && self
                .residual
                .as_ref()
                .is_none_or(|path| path.exists() && last_change(std::slice::from_ref(path)) >= last_change(&read))
            && self.report.as_deref().map_or(!self.strict, is_its_report)
            && (options.align != Align::Auto || self.shifts_path().exists())
    }
}
