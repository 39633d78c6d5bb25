//! The `.mdoc` file that SerialEM and Tomography 5 leave beside a tilt series.

use std::collections::BTreeMap;
use std::path::Path;

use super::{number, read_plain_text};
use crate::base::error::Result;
use crate::io::input::bad_file;

#[derive(Default)]
pub(in crate::io) struct Mdoc {
    /// In degrees, in the order of the sections' numbers.
    pub angles: Vec<f64>,
    /// In ångströms.
    pub pixel_spacing: Option<f64>,
    pub axis_angle: Option<f64>,
}

/// From a title of SerialEM's, such as `Tilt axis angle = 85.3, binning = 1`.
pub(in crate::io) fn axis_angle(title: &str) -> Option<f64> {
    let title = title.to_lowercase();
    let value = title.split_once("tilt axis angle")?.1.trim_start().strip_prefix('=')?.split_whitespace().next()?;
    number(value.trim_end_matches([',', ']'])).filter(|degrees| degrees.abs() <= 360.0)
}

impl Mdoc {
    pub fn read(path: &Path) -> Result<Self> {
        let (mut mdoc, mut sections, mut section) = (Self::default(), BTreeMap::new(), None);
        for (line, at) in read_plain_text(path)?.lines().zip(1..) {
            mdoc.axis_angle = mdoc.axis_angle.or_else(|| axis_angle(line));
            let Some((key, value)) = line.split_once('=') else { continue };
            let value = number(value.trim().trim_end_matches(']'));
            let wrong = || bad_file(path, format!("line {at} has no usable number; correct it"));
            match key.replace(char::is_whitespace, "").to_lowercase().as_str() {
                "[zvalue" => {
                    let own = value.ok_or_else(wrong)? as i64;
                    sections.insert(own, None);
                    section = Some(own);
                }
                "tiltangle" => sections.extend(section.zip(Some(Some(value.ok_or_else(wrong)?)))),
                "pixelspacing" => mdoc.pixel_spacing = mdoc.pixel_spacing.or(value.filter(|&size| size > 0.0)),
                other if other.starts_with('[') => section = None,
                _ => {}
            }
        }
        let lacking = |own: i64| bad_file(path, format!("the section {own} has no TiltAngle; add it"));
        mdoc.angles =
            sections.into_iter().map(|(own, angle)| angle.ok_or_else(|| lacking(own))).collect::<Result<_>>()?;
        Ok(mdoc)
    }
}
