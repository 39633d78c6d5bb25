//! Sums up what went wrong in the slabs of a job.

use std::mem::discriminant;

use super::record::Record;
use crate::base::choices::{Solver, Stop};
use crate::base::masked::{Masked, Reason};
use crate::base::messages::{Cause, Finding, Place, Share};
use crate::base::observer::Log;
use crate::geometry::count;
use crate::plan::Plan;
use crate::solver::check::Flaw;

/// Any detector has a stray pixel in this many, which is no reason for a warning.
const HARMLESS: usize = 10_000;

/// Names the commonest flaw and its likeliest cause. The others mostly follow from that.
fn tell_of_flaws(plan: &Plan, log: &Log, records: &[Record]) {
    let flawed: Vec<(usize, Flaw)> =
        records.iter().filter_map(|record| Some((record.run.rows[0], record.flaw?))).collect();
    let alike = |flaw: Flaw| flawed.iter().filter(|other| discriminant(&other.1) == discriminant(&flaw)).count();
    let Some(commonest) = flawed.iter().map(|other| other.1).max_by_key(|&flaw| alike(flaw)) else { return };
    let worst = flawed.iter().filter(|other| discriminant(&other.1) == discriminant(&commonest));
    let Some(&(row, flaw)) = worst.max_by(|a, b| a.1.share().total_cmp(&b.1.share())) else { return };
    let solves = Share { count: flawed.len(), of: records.len().max(plan.parts()) };
    log.tell(finding_of(plan, log, flaw, Place { solves, row }));
}

pub(crate) fn finding_of(plan: &Plan, log: &Log, flaw: Flaw, place: Place) -> Finding {
    let given = &plan.settings.given;
    let cause = match flaw {
        _ if !log.doubts().is_empty() => Cause::Named,
        Flaw::BelowBound(_) => Cause::LowerBound,
        Flaw::AboveBound(_) => Cause::UpperBound,
        Flaw::Smoothed(_) if given.lambda.is_some() => Cause::Lambda,
        Flaw::Smoothed(_) => Cause::Sharpness,
        Flaw::ViewsOffset(_) => Cause::Beam,
        Flaw::FewViews(_, view) => Cause::FewViews(plan.selection.frames.get(view).copied().unwrap_or(view)),
        Flaw::NeedsNegative(_) | Flaw::Inconsistent(_) if !given.is_circle() => Cause::Course,
        Flaw::NeedsNegative(_) | Flaw::Inconsistent(_) if plan.are_angles_confirmed => Cause::Unknown,
        Flaw::NeedsNegative(_) | Flaw::Inconsistent(_) => Cause::Angles,
    };
    let share = flaw.share();
    match flaw {
        Flaw::Smoothed(_) => Finding::StructureLost { share, place, cause },
        Flaw::NeedsNegative(_) => Finding::NeedsNegative { share, place, cause },
        _ => Finding::PoorFit { share, place, cause },
    }
}

/// Warns of what went wrong in the tiles, and returns the rays that they masked.
pub(crate) fn sum_up(plan: &Plan, log: &Log, records: &[Record]) -> Masked {
    let options = &plan.settings.given;
    let mut rays = Masked::default();
    for record in records {
        rays.merge(&record.reasons);
        rays.add(Reason::Unknown, record.masked.saturating_sub(record.reasons.total()));
    }
    let whole = rays.clone();
    rays.0.remove(&Reason::Metal).into_iter().for_each(|rays| log.tell(Finding::MetalFound { rays }));
    let all = records.len() * count(plan.geometry.data_shape()) * plan.slices.count / plan.parts();
    let are_stray = rays.0.keys().all(|reason| [Reason::Zinger, Reason::NoSignal].contains(reason));
    if are_stray && (1..=all / HARMLESS).contains(&rays.total()) {
        log.tell(Finding::FewMasked { rays: rays.clone() });
    } else if rays.total() > 0 {
        log.tell(Finding::Masked { rays: rays.clone() });
    }
    tell_of_flaws(plan, log, records);
    let tell_of = |counts: &dyn Fn(&Record) -> bool, finding: fn(Share) -> Finding| {
        let count = records.iter().filter(|record| counts(record)).count();
        if count > 0 {
            log.tell(finding(Share { count, of: records.len().max(plan.parts()) }));
        }
    };
    tell_of(&|record| record.unbounded, |solves| Finding::BoundDroppedFor { solves });
    tell_of(&|record| record.restarts > 0, |solves| Finding::Restarted { solves });
    tell_of(&|record| record.run.stop == Stop::Stalled, |solves| Finding::Stalled { solves });
    if options.tolerance > 0.0 && options.solver != Solver::Fbp {
        tell_of(&|record| record.run.stop == Stop::Iterations, |solves| Finding::OutOfIterations { solves });
        tell_of(&|record| record.run.stop == Stop::Time, |solves| Finding::OutOfTime { solves });
    }
    whole
}
