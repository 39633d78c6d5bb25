//! Fits the axis and its tilt, the climb and the rays' angle of a helix or of laminography, with a trial image.

use super::align::rounded;
use super::axis::in_degrees;
use super::known::Known;
use super::look::Look;
use super::samples::energies;
use crate::base::choices::BeamShape;
use crate::base::error::Result;
use crate::base::messages::Finding;
use crate::base::observer::Log;
use crate::correct::sinogram::fill_narrow_gaps;
use crate::geometry::middle;
use crate::scan::Reader;
use crate::scan::thumbnails::spread_over;
use crate::settings::course::Refined;
use crate::settings::options::{Align, Center, Helix, Tilt};
use crate::solver::alignment::orbit::{CENTER, CLIMB, DEPRESSION, Frames, Orbit, Scene, TILT};

/// The bins of the pictures: at first, and at least and at most in the end.
const BINS: [usize; 3] = [28, 48, 128];
/// The fewest views, bins and rows of a fit, and the views that it takes for each bin.
const FEWEST: [usize; 3] = [16, 16, 6];
const VIEWS_PER_BIN: usize = 3;
/// The views that are fitted lie within this many of the detector's heights.
const STRETCH: f64 = 1.3;
/// Another sign is taken if it leaves less than this share of the misfit.
const CLEARLY: f64 = 0.8;
/// A fit that leaves more than this share of the data unexplained has not found the axis.
const POOR: f64 = 0.05;
/// A given axis is doubted from this many bins off on.
const FAR_OFF: f64 = 1.5;

pub(super) struct Fit {
    orbit: Orbit,
    is_sure: bool,
    is_climb_sure: bool,
}

/// The views around the height at which the most is seen.
fn stretch(Look { layout, samples, air, .. }: &Look) -> Vec<usize> {
    let (geometry, energies) = (&layout.geometry, energies(&samples[0].sinogram));
    let lit = Vec::from_iter((0..geometry.views()).filter(|view| air.lost.binary_search(view).is_err()));
    let [low, high] = geometry.axis_in(0);
    let above = |first: usize| {
        let least = geometry.trajectory.height(lit[first]);
        let within =
            move |view: &usize| (least..=least + STRETCH * (high - low)).contains(&geometry.trajectory.height(*view));
        lit.iter().copied().filter(within)
    };
    let held = |first: &usize| above(*first).map(|view| energies[view].sqrt()).sum::<f64>();
    spread_over(lit.len(), 64)
        .into_iter()
        .max_by(|a, b| held(a).total_cmp(&held(b)))
        .map_or(Vec::new(), |first| above(first).collect())
}

fn frames(look: &Look, reader: &mut Reader, stretch: &[usize], most_bins: usize) -> Result<Frames> {
    let (known, [_, height, bins]) = (&look.known, look.known.scan.shape());
    let across =
        bins.div_ceil(most_bins.min(stretch.len()).max(FEWEST[1])).max(height.div_ceil(2 * most_bins)).min(bins / 8);
    let merged = [across.min(height / FEWEST[2]), across];
    let used =
        Vec::from_iter(spread_over(stretch.len(), VIEWS_PER_BIN * bins / across).into_iter().map(|at| stretch[at]));
    let (thumbnails, air) = (look.thumbnails(reader, merged)?, look.level.map_or(0.0, f32::ln));
    let picture = |&view: &usize| {
        let mut picture = thumbnails.picture(&mut reader.data, known.views.frames[view])?;
        picture.values.chunks_mut(picture.bins).for_each(fill_narrow_gaps);
        Ok(picture.values.into_iter().map(|value| value + air).collect())
    };
    Ok(Frames {
        pictures: used.iter().map(picture).collect::<Result<_>>()?,
        detector: [height, bins],
        merged,
        scene: Scene {
            geometry: look.layout.geometry.with_views(used),
            binning: known.options.bin as f64,
            facing_row: known.pivot_row(),
            is_parallel: known.options.geometry == BeamShape::Parallel,
            is_contained: look.is_contained(),
        },
    })
}

/// `None` if there is nothing to fit.
pub(super) fn fit(look: &Look, reader: &mut Reader, log: &Log) -> Result<Option<Fit>> {
    let known @ Known { scan, options, views, .. } = &look.known;
    let may_refine = [Align::Stored, Align::Auto].contains(&options.align);
    let mut open = [true; 4];
    open[TILT] = known.tilt == Tilt::Auto;
    open[CLIMB] = may_refine && options.climbs();
    open[DEPRESSION] = may_refine && views.course.depression != 0.0;
    let is_settled = known.center != Center::Auto && (open[1..] == [false; 3] || known.takes_scan_as_it_comes());
    if options.vectors.is_some() || is_settled || look.samples[0].sinogram.signal() == 0.0 {
        return Ok(None);
    }
    let tilt = known.tilt.degrees().unwrap_or(0.0).to_radians();
    let stated = Orbit { amounts: [look.pivot()[1], tilt, 1.0, views.course.depression], is_reversed: false };
    let stretch = stretch(look);
    if stretch.len() < FEWEST[0] || scan.bins < FEWEST[1] || scan.height < FEWEST[2] {
        return Ok(Some(Fit { orbit: stated, is_sure: false, is_climb_sure: false }));
    }

    let rough = frames(look, reader, &stretch, BINS[0])?;
    let flipped = |orbits: &[Orbit], is_open: bool, flip: &dyn Fn(&mut Orbit)| {
        let mut others = Vec::from_iter(orbits.iter().copied().filter(|_| is_open));
        others.iter_mut().for_each(flip);
        [orbits, &others].concat()
    };
    let far = rough.center_of_mass().filter(|bin| (bin - stated.amounts[CENTER]).abs() > rough.merged[1] as f64);
    let starts = flipped(&[stated], far.is_some(), &|orbit| orbit.amounts[CENTER] = far.unwrap_or(0.0));
    let starts = flipped(&starts, open[CLIMB], &|orbit| orbit.amounts[CLIMB] *= -1.0);
    let starts = flipped(&starts, open[DEPRESSION], &|orbit| orbit.amounts[DEPRESSION] *= -1.0);
    // Parallel rays that turn the other way give a mirror image, which fits as well.
    let starts = flipped(&starts, may_refine && !rough.scene.is_parallel, &|orbit| orbit.is_reversed = true);
    let tried = starts.into_iter().map(|start| rough.refine(start, open, log.observer)).collect::<Result<Vec<_>>>()?;
    let least = tried.iter().map(|each| each.misfit()).fold(f64::MAX, f64::min);
    let mut fitting = tried.iter().filter(|each| CLEARLY * each.misfit() <= least);
    let first = fitting.next().map_or(stated, |each| each.orbit);
    let is_climb_sure = fitting.all(|other| other.orbit.amounts[CLIMB] * first.amounts[CLIMB] > 0.0);

    let fine = frames(look, reader, &stretch, (scan.bins / options.bin / 4).clamp(BINS[1], BINS[2]))?;
    let mut usual = Orbit { is_reversed: first.is_reversed, ..stated };
    [CLIMB, DEPRESSION]
        .into_iter()
        .for_each(|part| usual.amounts[part] = stated.amounts[part].copysign(first.amounts[part]));
    let (orbit, unexplained) = fine.prove(first, usual, open, log.observer)?;
    Ok(Some(Fit { orbit, is_sure: unexplained < POOR, is_climb_sure }))
}

impl Fit {
    pub fn applied<'a>(self, mut known: Known<'a>, log: &Log) -> Result<Known<'a>> {
        let (Orbit { amounts: [center, tilt, factor, depression], is_reversed }, Known { scan, options, .. }) =
            (self.orbit, &known);
        let (scan, options) = (*scan, *options);
        let bin = rounded(scan.columns.start as f64 + center.clamp(0.0, scan.bins as f64 - 1.0));
        let given = if let Center::Bin(bin) = known.center { bin } else { middle(scan.width) };
        if known.center == Center::Auto {
            known.center = Center::Bin(bin);
            log.tell(if self.is_sure { Finding::CenterFound { bin } } else { Finding::CenterUnsure { bin } });
        } else if self.is_sure && (bin - given).abs() > FAR_OFF * options.bin as f64 {
            log.tell(Finding::CenterContradicted { given, found: bin });
        }
        if known.tilt == Tilt::Auto {
            known.tilt = Tilt::of(in_degrees(tilt));
            known.tilt.degrees().into_iter().for_each(|degrees| log.tell(Finding::TiltFound { degrees }));
        }
        let (mut refined, sense) = (Refined::default(), if is_reversed { -1.0 } else { 1.0 });
        if is_reversed {
            refined.angles = Some(known.views.all.iter().map(|angle| 0.0 - angle).collect());
            log.tell(Finding::TurnReversed);
        }
        let scaled = |length: f64| format!("{:.6e}", factor * length).parse().unwrap_or(length);
        refined.helix = options.helix.as_ref().filter(|_| factor != 1.0 || is_reversed).map(|helix| match helix {
            Helix::Pitch(pitch) => Helix::Pitch(scaled(sense * pitch)),
            Helix::Heights(heights) => Helix::Heights(heights.iter().copied().map(scaled).collect()),
        });
        if factor != 1.0 {
            let pitch = if let Some(Helix::Pitch(pitch)) = refined.helix { Some(pitch) } else { None };
            log.tell(Finding::ClimbRefined { factor, pitch });
        }
        if scan.header.is_climb_open && !self.is_climb_sure {
            log.tell(Finding::ClimbUnsure);
        }
        if depression != known.views.course.depression {
            refined.laminography = Some(in_degrees(depression));
            log.tell(Finding::DepressionRefined { degrees: in_degrees(depression) });
        }
        Ok(Known { views: known.views.refined(&refined, options)?, refined, ..known })
    }
}
