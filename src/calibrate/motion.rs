//! Fits the views' drift and jitter and the detector's pose, with a trial image.
//!
//! A few views on a small grid show whether there is anything to correct. Only then are all views fitted.

use super::align::rounded;
use super::axis::in_degrees;
use super::hardening::rival_of_motion;
use super::known::Known;
use super::look::Look;
use crate::base::choices::BeamShape;
use crate::base::error::Result;
use crate::base::messages::Finding;
use crate::base::observer::Log;
use crate::correct::hardening::Hardening;
use crate::correct::sinogram::{Sinogram, fill_narrow_gaps};
use crate::geometry::{Turn, goes_round, middle};
use crate::io::Shifts;
use crate::scan::thumbnails::{are_cheap, spread_over};
use crate::scan::{Reader, Verdict};
use crate::settings::options::{Align, Center, Slant, Tilt};
use crate::solver::alignment::{Part, Pose, Proof, Question, Scene, Views, prove};

/// Less than this many binned pixels is not worth the blur of correcting it.
const LEAST: f64 = 0.15;
/// The fewest views, bins and rows of a fit.
const FEWEST: [usize; 3] = [24, 16, 12];
/// The most bins of whole frames, and of sample rows: at first, and once something is found. Frames then keep a quarter of theirs.
const FRAME_BINS: [usize; 2] = [36, 96];
const ROW_BINS: [usize; 2] = [256, 640];
/// The most rows of frames, and the most sample rows.
const ROWS: [usize; 2] = [128, 3];
/// The views that are fitted at first, for each bin, and the most bins that one view supports.
const VIEWS_PER_BIN: f64 = 2.0;
const BINS_PER_VIEW: f64 = 1.2;
/// The most pixels in all pictures, unless a few of the scan's sinograms have more.
const PIXELS: (usize, usize) = (1 << 20, 2);

/// What a fit has found.
pub(super) struct Amendment {
    pose: Pose,
    parts: Vec<Part>,
    /// The frame of each shift.
    frames: Vec<usize>,
    /// The bins in one of the fit's.
    merged: usize,
}

struct Fitter<'a> {
    look: &'a Look<'a>,
    /// The views that are not lost.
    lit: Vec<usize>,
    is_contained: bool,
    /// The views are straightened by it first.
    hardening: Option<Hardening>,
    log: &'a Log<'a>,
}

impl Fitter<'_> {
    /// The factor that merges `bins` down to the most that are wanted, and that the views support.
    fn merging(&self, bins: usize, most: usize) -> usize {
        bins.div_ceil(most.min((BINS_PER_VIEW * self.lit.len() as f64) as usize))
    }

    fn some_views(&self, bins: usize, are_all_needed: bool) -> Vec<usize> {
        let count = if are_all_needed { self.lit.len() } else { (VIEWS_PER_BIN * bins as f64) as usize };
        spread_over(self.lit.len(), count).into_iter().map(|rank| self.lit[rank]).collect()
    }

    /// `scale` is the size of the pictures' detector pixels, in stored ones.
    fn fit(
        &self,
        views: Views,
        used: &[usize],
        start: Pose,
        (open, is_shown): (Vec<Part>, bool),
        scale: f64,
    ) -> Result<Option<Amendment>> {
        let Known { options, views: all, .. } = &self.look.known;
        let frames: Vec<usize> = used.iter().map(|&view| all.frames[view]).collect();
        let (are_frames, merged) = (views.detector[0] > ROWS[1], views.merged[1]);
        let scene = Scene {
            distance: self.look.distance().map(|distance| distance * options.bin as f64 / scale),
            are_frames,
            is_cone: are_frames && options.geometry == BeamShape::Cone,
            is_contained: self.is_contained,
        };
        let are_angles_doubted = all.verdict == Verdict::Contradicted;
        let question = Question {
            scene,
            open,
            is_shown,
            are_angles_doubted,
            least: LEAST * options.bin as f64 / scale,
            times: &frames,
        };
        let proof = prove(views, Pose { shifts: vec![[0.0; 2]; used.len()], ..start }, &question, self.log.observer)?;
        Ok(proof.map(|Proof { mut pose, parts }| {
            pose.shifts.as_flattened_mut().iter_mut().for_each(|shift| *shift *= scale);
            Amendment { pose, parts, frames, merged }
        }))
    }

    fn straight(&self, value: f32) -> f32 {
        self.hardening.map_or(value, |hardening| hardening.at(value)[0])
    }

    fn angles(&self, used: &[usize]) -> Vec<f64> {
        used.iter().map(|&view| self.look.known.views.angles[view]).collect()
    }

    /// The sideways shifts alone, from the sample rows. They have more bins than small pictures do.
    fn by_rows(&self, is_final: bool) -> Result<Option<Amendment>> {
        let Look { known, samples, center, .. } = self.look;
        let rows = &samples[..if known.facing_row().is_some() { 1 } else { samples.len().min(ROWS[1]) }];
        let bins = rows[0].sinogram.bins;
        let merged = self.merging(bins, ROW_BINS[usize::from(is_final)]);
        let used = self.some_views(bins / merged, is_final);
        let line = |sinogram: &Sinogram, view: usize| {
            let [values, weights] =
                [&sinogram.values, &sinogram.weights].map(|all| all[view * bins..][..bins].chunks_exact(merged));
            let is_measured = |weights: &[f32]| weights.iter().any(|&weight| weight > 0.0);
            let cell = |(values, weights): (&[f32], _)| {
                if is_measured(weights) {
                    values.iter().map(|&value| self.straight(value)).sum::<f32>() / merged as f32
                } else {
                    f32::NAN
                }
            };
            let mut line: Vec<f32> = values.zip(weights).map(cell).collect();
            fill_narrow_gaps(&mut line);
            line
        };
        let picture = |&view: &usize| rows.iter().flat_map(|row| line(&row.sinogram, view)).collect();
        let pictures = used.iter().map(picture).collect();
        let views = Views { pictures, angles: self.angles(&used), detector: [rows.len(), bins], merged: [1, merged] };
        let start = Pose { pivot: [0.0, *center], turn: Turn::default(), shifts: Vec::new() };
        self.fit(views, &used, start, (vec![Part::Sway], is_final), known.options.bin as f64)
    }

    fn by_frames(&self, reader: &mut Reader, open: Vec<Part>, is_final: bool) -> Result<Option<Amendment>> {
        let known = &self.look.known;
        let ([count, height, bins], is_cone) = (known.scan.shape(), known.facing_row().is_some());
        let are_all_needed = is_final && (open.contains(&Part::Sway) || open.contains(&Part::Rise));
        let mut across = self
            .merging(bins, if is_final { (bins / 4).clamp(FRAME_BINS[1] / 2, FRAME_BINS[1]) } else { FRAME_BINS[0] });
        // Rows are cheap to fit unless the rays cross them, or the scan is small.
        let most_rows = (height / 8).clamp(FRAME_BINS[0], ROWS[0]) * if is_final { 3 } else { 2 } / 2;
        let mut down = height.div_ceil(most_rows).max(if is_cone { across / 3 } else { 1 });
        let pixels = |down: usize, across: usize| {
            self.some_views(bins / across, are_all_needed).len() * (height / down) * (bins / across)
        };
        while pixels(down, across) > PIXELS.0.max(PIXELS.1 * count * bins) && bins / across >= 2 * FEWEST[1] {
            *if height / down > bins / across { &mut down } else { &mut across } *= 2;
        }
        let merged = [down.min(height / FEWEST[2]), across];
        let used = self.some_views(bins / across, are_all_needed);
        let thumbnails = self.look.thumbnails(reader, merged)?;
        let mut picture = |&view: &usize| {
            let mut picture = thumbnails.picture(&mut reader.data, known.views.frames[view])?;
            picture.values.chunks_mut(picture.bins).for_each(fill_narrow_gaps);
            if self.hardening.is_some() {
                let air = self.look.level.map_or(0.0, f32::ln);
                picture.values.iter_mut().for_each(|value| *value = self.straight(*value + air));
            }
            Ok(picture.values)
        };
        let pictures = used.iter().map(&mut picture).collect::<Result<_>>()?;
        let views = Views { pictures, angles: self.angles(&used), detector: [height, bins], merged };
        let pivot = self.look.pivot();
        let turn = self.look.turn();
        let turn = Turn { distance: turn.distance * known.options.bin as f64, ..turn };
        self.fit(views, &used, Pose { pivot, turn, shifts: Vec::new() }, (open, is_final), 1.0)
    }
}

/// `None` if the scan is as it was taken to be.
pub(super) fn find(look: &Look, reader: &mut Reader, log: &Log) -> Result<Option<Amendment>> {
    let Some(found) = search(look, reader, None, log)? else { return Ok(None) };
    rival_of_motion(look)?.map_or(Ok(Some(found)), |curve| search(look, reader, Some(curve), log))
}

fn search(look: &Look, reader: &mut Reader, hardening: Option<Hardening>, log: &Log) -> Result<Option<Amendment>> {
    let Look { known, samples, air, .. } = look;
    let Known { scan, options, views, .. } = known;
    let lit: Vec<usize> = (0..views.frames.len()).filter(|view| !air.lost.contains(view)).collect();
    // A phase retrieval has blurred the views, and needs them in place first.
    let can_tell = lit.len() >= FEWEST[0]
        && scan.bins / options.bin >= FEWEST[1]
        && goes_round(&views.angles)
        && samples[0].sinogram.signal() > 0.0
        && known.retrieval.is_none()
        && (options.split.is_none() || options.align == Align::Auto);
    if !can_tell || (known.takes_scan_as_it_comes() && options.align != Align::Auto) {
        return Ok(None);
    }
    let fitter = Fitter { look, lit, is_contained: look.is_contained(), hardening, log };
    let may_move = known.shifts.is_none() && options.align != Align::Off;
    let may_slant = known.facing_row().is_some() && known.slant == Slant::Auto;
    let is_open = |part: &Part| match part {
        Part::Pitch | Part::Yaw => may_slant,
        Part::Row => may_slant && scan.header.given.center_row.is_none(),
        Part::Tilt => known.tilt == Tilt::Auto,
        Part::Rise | Part::Sway => may_move,
    };
    let open = |parts: &[Part]| Vec::from_iter(parts.iter().copied().filter(is_open));
    let first = open(&[Part::Row, Part::Yaw, Part::Tilt, Part::Rise, Part::Sway]);
    let has_frames = scan.height >= FEWEST[2] && are_cheap(&reader.data) && !first.is_empty();
    let mut parts =
        if has_frames { fitter.by_frames(reader, first, false)? } else { None }.map_or(Vec::new(), |found| found.parts);

    let are_rows_slices = look.turn().tilt == 0.0
        && known.slant.degrees().is_none()
        && known.facing_row().is_none_or(|row| row == samples[0].row);
    if may_move && are_rows_slices && parts.iter().all(|&part| part == Part::Sway) {
        let first = fitter.by_rows(false)?;
        let is_final = first.as_ref().is_some_and(|first| first.frames.len() == fitter.lit.len() && first.merged == 1);
        let is_shown = !parts.is_empty() || first.is_some();
        if let Some(found) = if is_shown && !is_final { fitter.by_rows(true)? } else { first } {
            return Ok(Some(found));
        }
        // Several rows with far more bins than any picture overrule what a small one showed.
        if known.facing_row().is_none() && scan.bins / options.bin >= ROW_BINS[1] {
            parts.clear();
        }
    }
    if parts.is_empty() {
        may_move.then(|| log.tell(Finding::NoMotion));
        return Ok(None);
    }
    // A slant from row to row shows only beside one from bin to bin. Either misleads the search for the tilt.
    if parts.contains(&Part::Yaw) {
        parts.retain(|part| [Part::Rise, Part::Sway].contains(part));
        parts.splice(..0, open(&[Part::Pitch, Part::Row, Part::Yaw, Part::Tilt]));
    } else if parts.contains(&Part::Rise) && !parts.contains(&Part::Sway) {
        parts.push(Part::Sway);
    }
    fitter.by_frames(reader, parts, true)
}

impl Amendment {
    /// What is known with it, and the shifts of all frames if they move.
    pub fn applied<'a>(self, mut known: Known<'a>, log: &Log) -> (Known<'a>, Option<Shifts>) {
        let Self { pose: Pose { pivot: [row, bin], turn, shifts }, parts, frames, .. } = self;
        let is_slanted = parts.contains(&Part::Yaw) || parts.contains(&Part::Pitch);
        if parts.contains(&Part::Row) && (row - middle(known.scan.height)).abs() < known.scan.height as f64 {
            known.center_row = Some(rounded(row));
            log.tell(Finding::RowFound { row });
        }
        if parts.contains(&Part::Tilt) || (is_slanted && known.tilt == Tilt::Auto) {
            known.tilt = Tilt::of(in_degrees(turn.tilt));
            known.tilt.degrees().into_iter().for_each(|degrees| log.tell(Finding::TiltFound { degrees }));
        }
        if is_slanted {
            let degrees = turn.slant.map(in_degrees);
            known.slant = Slant::Degrees(degrees);
            log.tell(Finding::SlantFound { degrees });
        }
        // Opposite rays find the axis more sharply, unless the detector is slanted.
        if is_slanted && known.center == Center::Auto {
            let bin = rounded(known.scan.columns.start as f64 + bin.clamp(0.0, known.scan.bins as f64 - 1.0));
            known.center = Center::Bin(bin);
            log.tell(Finding::CenterFound { bin });
        }
        let moves = (parts.contains(&Part::Sway) || parts.contains(&Part::Rise)).then(|| {
            let [sideways, upwards] =
                [0, 1].map(|axis| shifts.iter().map(|shift| shift[axis].abs()).fold(0.0, f64::max));
            log.tell(Finding::MotionFound { sideways, upwards });
            let mut views = vec![[0.0; 2]; known.views.all.len()];
            frames.into_iter().zip(shifts).for_each(|(frame, shift)| views[frame] = shift.map(rounded));
            Shifts { views, ..Shifts::default() }
        });
        (known, moves)
    }
}
