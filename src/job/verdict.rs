//! Sums up what went wrong in the slabs of a job.

use std::mem::discriminant;

use super::Job;
use super::record::Record;
use crate::base::choices::{Solver, Stop};
use crate::base::masked::{Masked, Reason};
use crate::base::messages::{Cause, Finding, Place, Share};
use crate::base::observer::lock;
use crate::geometry::count;
use crate::settings::report::Report;
use crate::settings::resolved::Choices;
use crate::solver::check::Flaw;

/// Any detector has a stray pixel in this many, which is no reason for a warning.
const HARMLESS: usize = 10_000;

impl Job<'_> {
    /// Names the commonest flaw and its likeliest cause. The others mostly follow from that.
    fn tell_of_flaws(&self, records: &[Record]) {
        let flawed: Vec<(usize, Flaw)> =
            records.iter().filter_map(|record| Some((record.run.rows[0], record.flaw?))).collect();
        let alike = |flaw: Flaw| flawed.iter().filter(|other| discriminant(&other.1) == discriminant(&flaw)).count();
        let Some(commonest) = flawed.iter().map(|other| other.1).max_by_key(|&flaw| alike(flaw)) else { return };
        let worst = flawed.iter().filter(|other| discriminant(&other.1) == discriminant(&commonest));
        let Some(&(row, flaw)) = worst.max_by(|a, b| a.1.share().total_cmp(&b.1.share())) else { return };
        let solves = Share { count: flawed.len(), of: self.plan.parts() };
        self.log.tell(self.finding_of(flaw, Place { solves, row }));
    }

    pub(super) fn finding_of(&self, flaw: Flaw, place: Place) -> Finding {
        let given = &self.plan.settings.given;
        let cause = match flaw {
            _ if !self.log.doubts().is_empty() => Cause::Named,
            Flaw::BelowBound(_) => Cause::LowerBound,
            Flaw::AboveBound(_) => Cause::UpperBound,
            Flaw::Smoothed(_) if given.lambda.is_some() => Cause::Lambda,
            Flaw::Smoothed(_) => Cause::Sharpness,
            Flaw::ViewsOffset(_) => Cause::Beam,
            Flaw::FewViews(_, view) => {
                Cause::FewViews(lock(&self.source).views.frames.get(view).copied().unwrap_or(view))
            }
            Flaw::NeedsNegative(_) | Flaw::Inconsistent(_) => Cause::Angles,
        };
        let share = flaw.share();
        match flaw {
            Flaw::Smoothed(_) => Finding::StructureLost { share, place, cause },
            Flaw::NeedsNegative(_) => Finding::NeedsNegative { share, place, cause },
            _ => Finding::PoorFit { share, place, cause },
        }
    }

    /// Warns of what went wrong in the slabs, and sums the job up.
    pub(super) fn report(&self, choices: Choices, records: Vec<Record>) -> Report {
        let (log, options) = (&self.log, self.plan.settings.options(choices));
        let mut rays = Masked::default();
        for record in &records {
            rays.merge(&record.reasons);
            rays.add(Reason::Unknown, record.masked.saturating_sub(record.reasons.total()));
        }
        let all = records.len() * count(self.plan.geometry.data_shape()) * self.plan.slices.count / self.plan.parts();
        let are_stray = rays.0.keys().all(|reason| [Reason::Zinger, Reason::NoSignal].contains(reason));
        if are_stray && (1..=all / HARMLESS).contains(&rays.total()) {
            log.tell(Finding::FewMasked { rays: rays.clone() });
        } else if rays.total() > 0 {
            log.tell(Finding::Masked { rays: rays.clone() });
        }
        self.tell_of_flaws(&records);
        let tell_of = |counts: &dyn Fn(&Record) -> bool, finding: fn(Share) -> Finding| {
            let count = records.iter().filter(|record| counts(record)).count();
            if count > 0 {
                log.tell(finding(Share { count, of: self.plan.parts() }));
            }
        };
        tell_of(&|record| record.unbounded, |solves| Finding::BoundDroppedFor { solves });
        tell_of(&|record| record.restarts > 0, |solves| Finding::Restarted { solves });
        tell_of(&|record| record.run.stop == Stop::Stalled, |solves| Finding::Stalled { solves });
        if options.tolerance > 0.0 && options.solver != Solver::Fbp {
            tell_of(&|record| record.run.stop == Stop::Iterations, |solves| Finding::OutOfIterations { solves });
            tell_of(&|record| record.run.stop == Stop::Time, |solves| Finding::OutOfTime { solves });
        }
        let mut report = Report::new(&options, self.center(), self.engine.describe(), rays);
        (report.seconds, report.warnings, report.doubts) =
            (self.started.elapsed().as_secs_f64(), log.warnings(), log.doubts());
        (report.input, report.given) = self.asked.clone();
        report.scan = Some(lock(&self.source).identity.checksum.clone());
        report.strength = choices.strength;
        report.runs = records.into_iter().map(|record| record.run).collect();
        // The slices of a cone's slab share one run.
        report.runs.dedup();
        report
    }
}
