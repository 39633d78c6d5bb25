//! Turns values that have no flats, and may have no zero, into line integrals. An electron microscope's are such.

use std::ops::Range;

use super::backdrop::{Backdrop, ViewSummary};
use super::known::Known;
use crate::base::choices::{BeamShape, InputKind, Switch};
use crate::base::error::Result;
use crate::base::messages::Finding;
use crate::base::observer::Log;
use crate::scan::Reader;
use crate::scan::filtered::{Filter, Read, filtered};
use crate::scan::thumbnails::{Thumbnails, are_cheap, spread_over};
use crate::settings::options::{Align, Options};

/// The most pixels along a side of the pictures that are judged.
const SIDE: usize = 128;
/// The views that are judged, unless each needs its own level.
const VIEWS: usize = 9;
/// A longer arc is not a stage's that tilts.
const LONGEST_ARC: f64 = 170f64.to_radians();

/// Whether the format or the options speak of a tilt series.
pub(crate) fn is_meant(format: &str, options: &Options) -> bool {
    format == "MRC" || options.thickness.is_some() || options.align == Align::Auto
}

/// Whether its views lie on both sides of 0, and well within half a turn.
pub(crate) fn is_tilted(known: &Known) -> bool {
    let [low, high] = [f64::min, f64::max].map(|pick| known.views.all.iter().copied().fold(0.0, pick));
    known.views.stated && low < -0.1 && high > 0.1 && high - low < LONGEST_ARC
}

struct Levelling {
    /// For each frame.
    levels: Vec<f32>,
    are_counts: bool,
}

impl Filter for Levelling {
    const NEEDS_WHOLE_FRAMES: bool = false;

    fn rows(&self, frame: usize, rows: Range<usize>, read: Read) -> Result<Vec<f32>> {
        let level = self.levels[frame];
        // Where electrons are few a pixel may count none, which has no logarithm.
        let levelled = |value: f32| if self.are_counts { 1.0 - value / level } else { value - level };
        Ok(read(rows)?.into_iter().map(levelled).collect())
    }
}

fn summaries(known: &Known, reader: &mut Reader, frames: &[usize]) -> Result<Vec<ViewSummary>> {
    let thumbnails = Thumbnails::plain([known.scan.height, known.scan.bins].map(|length| length.div_ceil(SIDE)));
    let summary =
        |&frame: &usize| Ok(ViewSummary::at(&thumbnails.picture(&mut reader.data, frame)?, known.views.all[frame]));
    frames.iter().map(summary).collect()
}

/// Settles what the values are, if they are not those of a usual scan.
pub(super) fn level<'a>(known: Known<'a>, mut reader: Reader, log: &Log) -> Result<(Known<'a>, Reader)> {
    let (given, is_tilted, count) = (known.input_kind, is_tilted(&known), known.views.all.len());
    let is_raw = known.scan.has_fields() || known.scan.header.is_from_scanner;
    let is_bare = !is_raw && known.options.geometry == BeamShape::Parallel && known.options.is_circle();
    let is_meant = is_bare && is_meant(known.scan.header.format, known.options);
    let [x, y] = [f64::cos, f64::sin]
        .map(|part| known.views.all.iter().map(|angle| part(2.0 * angle)).sum::<f64>() / count as f64);
    if known.options.thickness.is_some() && x < 0.0 && x.hypot(y) > 0.1 {
        log.tell(Finding::SlabAskew { middle: y.atan2(x).to_degrees().rem_euclid(360.0) / 2.0 });
    }
    // What stays in place from view to view is the sample here, and a small dense spot is a marker.
    let known = if is_meant && is_tilted { Known { rings: Switch::Off, ..known } } else { known };
    let is_open = match given {
        InputKind::Auto => (is_meant || (is_bare && is_tilted)) && known.options.air.is_none(),
        InputKind::Counts => is_meant && is_tilted && known.options.air.is_none(),
        other => other == InputKind::Linear,
    };
    let can_look = known.scan.bins >= 16 && are_cheap(&reader.data);
    let may_be_offset = given == InputKind::Auto && !is_raw && known.options.air.is_none();
    let is_offset = !is_open
        && may_be_offset
        && can_look
        && Backdrop::is_offset(&summaries(&known, &mut reader, &spread_over(count, VIEWS))?);
    let given = if is_offset { InputKind::Linear } else { given };
    if given != InputKind::Linear && !(is_open && can_look) {
        return Ok((known, reader));
    }
    let mut input_kind = given;
    let mut levelling = Levelling { levels: vec![known.options.air.unwrap_or(0.0) as f32; count], are_counts: false };
    if known.options.air.is_none() {
        let mut by_angle: Vec<usize> = (0..count).collect();
        by_angle.sort_by(|&a, &b| known.views.all[a].total_cmp(&known.views.all[b]));
        let some = spread_over(count, VIEWS).into_iter().chain([0, count - 1]).map(|rank| by_angle[rank]);
        let backdrop = Backdrop::judge(&summaries(&known, &mut reader, &Vec::from_iter(some))?, is_tilted);
        let kind = if given == InputKind::Auto { backdrop.kind() } else { given };
        let is_plain = match (backdrop.vacuum, kind) {
            (_, InputKind::Attenuation) | (Some(_), InputKind::Counts) => true,
            (None, _) => given != InputKind::Linear && !(is_meant && is_tilted),
            (Some(_), _) => false,
        };
        if backdrop.vacuum.is_none() && is_meant && is_tilted && known.options.thickness.is_none() {
            log.tell(Finding::ThicknessUnknown);
        }
        if is_plain {
            if kind == InputKind::Attenuation && is_meant {
                log.tell(Finding::InputKindGuessed { kind });
                return Ok((Known { input_kind: kind, ..known }, reader));
            }
            return Ok((known, reader));
        }
        let all = summaries(&known, &mut reader, &Vec::from_iter(0..count))?;
        levelling = Levelling {
            levels: all.iter().map(|summary| backdrop.level(summary)).collect(),
            are_counts: kind == InputKind::Counts,
        };
        log.tell(backdrop.vacuum.map_or(Finding::LevelUnknown { kind }, |level| Finding::LevelInVacuum { level }));
        input_kind = kind;
    }
    Ok((Known { input_kind, filtered_kind: Some(InputKind::Attenuation), ..known }, filtered(reader, levelling)))
}
