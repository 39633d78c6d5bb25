//! Which frames of a scan are used, and at which angles.

use std::f64::consts::{PI, TAU};

use super::series::Series;
use crate::base::choices::{AngleUnit, BeamShape, Order};
use crate::base::error::Result;
use crate::base::messages::{Fault, Finding};
use crate::base::observer::Log;
use crate::geometry::Circle;
use crate::io::StoredAngles;
use crate::settings::angles::{self, Reading};
use crate::settings::course::{Course, Refined, require_vectors_for};
use crate::settings::options::Options;

/// What the data say of the angles.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Verdict {
    Open,
    Confirmed,
    Contradicted,
}

#[derive(Clone)]
pub(crate) struct Views {
    /// The frames in use, by rising angle, so that their order in the file does not matter. A course that wanders keeps that order.
    pub frames: Vec<usize>,
    pub angles: Vec<f64>,
    /// The angle of every frame, used or not.
    pub all: Vec<f64>,
    /// Of every frame too.
    pub course: Course,
    /// Whether the file or the options give the angles.
    pub stated: bool,
    /// What was settled beyond the options.
    pub reading: Option<Reading>,
    pub verdict: Verdict,
    listed: Option<StoredAngles>,
    /// Held back until the reading is final.
    findings: Vec<Finding>,
}

impl Views {
    /// As the options and the angles `stored` in the file have them. A list may include the frames that proved to be `flats`.
    pub fn new(
        scan: String,
        data: &Series,
        stored: Option<StoredAngles>,
        flats: &[usize],
        options: &Options,
    ) -> Result<Self> {
        require_vectors_for(data.shape()[0], options)?;
        let (mut listed, count) = (angles::listed_angles(options, stored)?, data.shape()[0]);
        if let Some(StoredAngles { values, .. }) =
            listed.as_mut().filter(|listed| listed.values.len() == count + flats.len())
        {
            flats.iter().rev().for_each(|&flat| _ = values.remove(flat));
        }
        if let Some(listed) = listed.as_ref().filter(|listed| listed.values.len() != count) {
            return count_mismatch(scan, &listed.values, data).raise();
        }
        Self::choose(listed, count, options)
    }

    fn choose(listed: Option<StoredAngles>, mut count: usize, options: &Options) -> Result<Self> {
        let (all, mut findings) = angles::radians(options, listed.clone(), count)?;
        let course = Course::new(options, &all)?;
        let (period, span) =
            (if options.geometry == BeamShape::Parallel { PI } else { TAU }, (all[count - 1] - all[0]).abs());
        let same = |turn: f64| (span - turn).abs() < 0.05 * span / count as f64;
        let wanted = options.view_range.clone().unwrap_or(0..count);
        if wanted.is_empty() || wanted.end > count {
            return Fault::SpanOffScan { option: "view-range", span: wanted, count, of: "views" }.raise();
        }
        if options.is_still_circle() && count > 2 && wanted.len() == count && (same(period) || same(TAU)) {
            findings.push(Finding::LastViewRepeats);
            count -= 1;
        }
        let used: Vec<f64> =
            all[wanted.start..wanted.end.min(count)].iter().copied().step_by(options.view_step).collect();
        let places = Circle::with_slack(&used, TAU, 1e-6).places;
        let mut frames = Vec::from_iter(places.iter().map(|place| wanted.start + place.1 * options.view_step));
        course.wanders().then(|| frames.sort_unstable());
        let (angles, stated) =
            (frames.iter().map(|&frame| all[frame]).collect(), listed.is_some() || options.angles.is_some());
        Ok(Self { frames, angles, all, course, stated, reading: None, verdict: Verdict::Open, listed, findings })
    }

    /// The views that the options would give if they spelled out `reading`.
    pub fn read_as(&self, reading: Reading, options: &Options) -> Result<Self> {
        let options = &reading.spelled_out(options);
        let listed =
            if let Reading::Unit(_) = reading { self.listed.clone() } else { angles::listed_angles(options, None)? };
        let mut views = Self::choose(listed, self.all.len(), options)?;
        match reading {
            Reading::Range { end, endpoint, .. } => views.findings = vec![Finding::AnglesFound { end, endpoint }],
            Reading::Bursts { end, size, .. } => views.findings = vec![Finding::BurstsFound { end, size }],
            Reading::Unit(unit) => {
                views.findings.retain(|finding| *finding == Finding::LastViewRepeats);
                views.findings.insert(0, Finding::AngleUnitGuessed { span: views.span_in(unit), unit });
            }
        }
        Ok(Self { stated: self.stated, reading: Some(reading), ..views })
    }

    /// The views that the options would give if they held what was `refined`.
    pub fn refined(&self, refined: &Refined, options: &Options) -> Result<Self> {
        let options = &refined.applied(options.clone());
        let listed = if refined.angles.is_some() { angles::listed_angles(options, None)? } else { self.listed.clone() };
        Ok(Self { findings: self.findings.clone(), ..Self::choose(listed, self.all.len(), options)? })
    }

    /// Only these of those in use.
    pub fn select(&self, views: &[usize]) -> Self {
        let frames = Vec::from_iter(views.iter().map(|&view| self.frames[view]));
        Self { angles: views.iter().map(|&view| self.angles[view]).collect(), frames, ..self.clone() }
    }

    /// For each volume of a time series, its views among those in use.
    pub fn series(&self, options: &Options, log: &Log) -> Result<Vec<Vec<usize>>> {
        let Some(split) = options.split else { return Ok(Vec::new()) };
        let wanted = options.view_range.clone().unwrap_or(0..self.all.len());
        let mut series = vec![Vec::new(); wanted.len() / split];
        for (view, frame) in self.frames.iter().enumerate() {
            series.get_mut((frame - wanted.start) / split).into_iter().for_each(|views| views.push(view));
        }
        if series.is_empty() || series.iter().any(Vec::is_empty) {
            return Fault::SplitTooLong { split, views: self.frames.len() }.raise();
        }
        // One more frame often closes the last turn.
        if let views @ 2.. = wanted.len() % split {
            log.tell(Finding::ViewsLeftOver { views });
        }
        Ok(series)
    }

    /// With every angle negated.
    pub fn reversed(&self) -> Self {
        let [all, used] =
            [&self.all, &self.angles].map(|angles| angles.iter().map(|angle| 0.0 - angle).collect::<Vec<f64>>());
        let frames: Vec<usize> =
            Circle::with_slack(&used, TAU, 1e-6).places.iter().map(|place| self.frames[place.1]).collect();
        Self { angles: frames.iter().map(|&frame| all[frame]).collect(), frames, all, ..self.clone() }
    }

    /// Every frame, as if they were spread over half a turn.
    pub fn in_file_order(&self) -> Self {
        let frames = Vec::from_iter(0..self.all.len());
        let angles = Vec::from_iter(frames.iter().map(|&frame| PI * frame as f64 / frames.len() as f64));
        Self { frames, all: angles.clone(), angles, ..self.clone() }
    }

    pub fn span_in(&self, unit: AngleUnit) -> f64 {
        let span = angles::span(&self.all);
        if unit == AngleUnit::Degrees { span.to_degrees() } else { span }
    }

    /// The unit in which the angles are read, if nothing states one.
    pub fn guessed_unit(&self, options: &Options) -> Option<AngleUnit> {
        match self.reading {
            Some(Reading::Unit(unit)) => Some(unit),
            _ => angles::guessed_unit(options, self.listed.as_ref(), self.all.len()),
        }
    }

    /// As the options and the file have it, with nothing judged.
    pub fn as_given(&self, options: &Options) -> Result<Self> {
        Self::choose(self.listed.clone(), self.all.len(), options)
    }

    /// In radians, if the angles have no unit and would span only a few degrees, however far from zero they lie.
    pub fn plausible(&self, options: &Options) -> Result<Self> {
        let given = self.as_given(options)?;
        let narrow = given.guessed_unit(options) == Some(AngleUnit::Degrees)
            && (f64::MIN_POSITIVE..=angles::TURN_IN_RADIANS).contains(&given.span_in(AngleUnit::Degrees));
        if narrow { self.read_as(Reading::Unit(AngleUnit::Radians), options) } else { Ok(given) }
    }

    /// Says how the angles were read.
    pub fn tell(&self, log: &Log) {
        self.findings.iter().for_each(|finding| log.tell(finding.clone()));
    }
}

fn count_mismatch(scan: String, angles: &[f64], data: &Series) -> Fault {
    let [views, rows, bins] = data.shape();
    let run = |angles: &mut dyn Iterator<Item = &f64>| {
        let first = angles.next();
        angles.take_while(|&angle| Some(angle) == first).count()
    };
    let repeats = [run(&mut angles.iter()), run(&mut angles.iter().rev())];
    let (ends, angles) = ([angles.first(), angles.last()].map(|end| end.copied().unwrap_or(0.0)), angles.len());
    if angles == rows && rows > 1 {
        let order = if data.rows_first { Order::Projections } else { Order::Sinograms };
        Fault::AnglesFitRows { scan, views, angles, order }
    } else if angles == bins && rows == 1 {
        Fault::AnglesFitBins { scan, views, angles }
    } else if angles > views && repeats[0] + repeats[1] + 2 >= angles - views && repeats != [0, 0] {
        Fault::AnglesRepeatEnds { scan, views, angles, ends }
    } else {
        Fault::AngleCount { scan, views, angles }
    }
}
