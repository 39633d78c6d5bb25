//! Pictures of the whole detector, which show how the axis tilts.

use std::f64::consts::{PI, TAU};

use crate::base::error::Result;
use crate::calibrate::known::Known;
use crate::correct::gains::Gains;
use crate::geometry::Circle;
use crate::scan::Reader;
use crate::scan::thumbnails::{Picture, Thumbnails, are_cheap};

/// Pixels are merged until a picture has no more than this.
const MOST_PIXELS: usize = 1 << 18;
/// The views in the mean of a whole turn: of parallel rays, whose opposite views agree one by one, and of others.
const VIEWS: [usize; 2] = [16, 128];

/// Two that the axis mirrors into each other.
pub(crate) struct Pictures {
    pub mirrored: [Picture; 2],
    /// The detector pixels along each side of one of theirs.
    pub merged: usize,
    /// How far, in their pixels, detail may have moved between the views that were blended.
    pub motion: f64,
}

/// Views, each with its weight.
type Blend = Vec<(usize, f32)>;

/// The two blends, and the angle between the views of each. `angles` are those of the views that may be used.
fn blends(angles: &[f64], is_parallel: bool) -> Option<([Blend; 2], f64)> {
    let circle = Circle::new(angles, TAU);
    let (places, gaps, count) = (&circle.places, circle.gaps(), angles.len());
    let step = circle.usual_gap();
    let widest = (0..count).max_by(|&a, &b| gaps[a].total_cmp(&gaps[b]))?;
    // From the start of the arc.
    let along: Vec<(f64, usize)> = (1..=count)
        .map(|rank| places[(widest + rank) % count])
        .map(|(angle, view)| ((angle - places[(widest + 1) % count].0).rem_euclid(TAU), view))
        .collect();
    let at = |angle: f64| {
        let after = along.partition_point(|place| place.0 < angle).clamp(1, count - 1);
        let [(from, first), (to, second)] = [along[after - 1], along[after]];
        let share = ((angle - from) / (to - from).max(0.5 * step)) as f32;
        vec![(first, 1.0 - share), (second, share)]
    };
    let (span, most) = (TAU - gaps[widest], VIEWS[usize::from(!is_parallel)]);
    if gaps[widest] > (3.5 * step).min(0.5) {
        let first = (span - PI) / 2.0;
        return (is_parallel && first > -1.1 * step).then(|| ([at(first), at(first + PI)], step));
    }
    let mut mean: Blend = if count <= 3 * most / 2 {
        circle.shares().into_iter().map(|share| (share / TAU) as f32).enumerate().collect()
    } else {
        let spread = (0..most).flat_map(|index| at(TAU * index as f64 / most as f64));
        // A cone's views are too many to read two for each angle.
        let spread =
            spread.map(|(view, share)| (view, if is_parallel { share } else { share.round_ties_even() } / most as f32));
        spread.filter(|&(_, share)| share.abs() > 1e-4).collect()
    };
    mean.sort_by_key(|view| view.0);
    Some(([mean, Vec::new()], 0.0))
}

/// Reads whole frames as small pictures of line integrals.
pub(crate) struct Frames<'a> {
    known: &'a Known<'a>,
    reader: &'a mut Reader,
    /// The views that may be used, and their angles.
    lit: Vec<usize>,
    angles: Vec<f64>,
    merged: usize,
    thumbnails: Thumbnails,
}

impl<'a> Frames<'a> {
    /// `None` if they are too few, or would take too long to read. `lost` views are not used.
    pub fn open(
        known: &'a Known,
        reader: &'a mut Reader,
        left_out: &[Vec<usize>; 2],
        lost: &[usize],
        gains: Option<&Gains>,
        are_intensities: bool,
    ) -> Result<Option<Self>> {
        let [_, height, bins] = known.scan.shape();
        let lit: Vec<usize> = (0..known.views.frames.len()).filter(|view| !lost.contains(view)).collect();
        if lit.len() < 8 || !are_cheap(&reader.data) {
            return Ok(None);
        }
        let merged =
            (((height * bins) as f64 / MOST_PIXELS as f64).sqrt().ceil() as usize).min(height.min(bins) / 8).max(1);
        let thumbnails = match are_intensities {
            true => Thumbnails::of_intensities(&mut reader.fields, left_out, &reader.data, [merged; 2])?.less(gains),
            false => Thumbnails::plain([merged; 2]),
        };
        let angles = lit.iter().map(|&view| known.views.angles[view]).collect();
        Ok(Some(Self { known, reader, lit, angles, merged, thumbnails }))
    }

    fn picture(&mut self, view: usize) -> Result<Picture> {
        self.thumbnails.picture(&mut self.reader.data, self.known.views.frames[self.lit[view]])
    }

    fn blend(&mut self, views: &Blend) -> Result<Picture> {
        let bins = self.known.scan.bins / self.merged;
        let mut values = vec![0.0; self.known.scan.height / self.merged * bins];
        for &(view, weight) in views {
            values.iter_mut().zip(self.picture(view)?.values).for_each(|(sum, value)| *sum += weight * value);
        }
        Ok(Picture { bins, values })
    }

    /// `None` if the scan has no such pictures.
    pub fn mirrored(&mut self, is_parallel: bool) -> Result<Option<Pictures>> {
        let Some(([first, second], step)) = blends(&self.angles, is_parallel) else { return Ok(None) };
        let own = self.blend(&first)?;
        let (other, motion) =
            (if second.is_empty() { own.clone() } else { self.blend(&second)? }, step * own.bins as f64 / 4.0);
        Ok(Some(Pictures { mirrored: [own, other], merged: self.merged, motion }))
    }
}
