//! Messages and the progress bar on standard error, and results on standard output.

use std::io::Write;
use std::sync::atomic::{AtomicUsize, Ordering};

use indicatif::{ProgressBar, ProgressStyle};

use super::signals::{HAS_IMAGE, INTERRUPTED};
use crate::{Noise, Observer, Progress, Report, Solver, Stop};

/// A file's name or metadata must not steer the terminal.
pub(super) fn harmless(text: impl std::fmt::Display) -> String {
    let spelled = |c: char| if c.is_control() && c != '\n' { c.escape_default().to_string() } else { c.into() };
    text.to_string().chars().map(spelled).collect()
}

pub(super) struct Console {
    quiet: bool,
    verbose: bool,
    /// Draws nothing unless standard error is a terminal.
    bar: ProgressBar,
    slices: AtomicUsize,
}

impl Console {
    pub fn new(quiet: bool, verbose: bool) -> Self {
        let bar = if quiet { ProgressBar::hidden() } else { ProgressBar::no_length() };
        Self { quiet, verbose, bar, slices: AtomicUsize::new(1) }
    }

    /// For the next job, which needs a bar of its own.
    pub fn fresh(&self) -> Self {
        Self::new(self.quiet, self.verbose)
    }

    pub fn say(&self, line: std::fmt::Arguments) {
        // A closed pipe is no reason to lose the result.
        self.bar.suspend(|| writeln!(std::io::stderr(), "{}", harmless(line)).unwrap_or_default());
    }
}

impl Drop for Console {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}

impl Observer for Console {
    fn note(&self, text: &str) {
        if !self.quiet {
            self.say(format_args!("{text}"));
        }
    }

    fn detail(&self, text: &str) {
        if self.verbose {
            self.note(text);
        }
    }

    fn warning(&self, text: &str) {
        self.say(format_args!("warning: {text}"));
    }

    fn iteration(&self, progress: &Progress<'_>) {
        if self.slices.load(Ordering::Relaxed) == 1 {
            HAS_IMAGE.store(true, Ordering::Relaxed);
            self.bar.set_message(format!(
                "iteration {}, objective {:.5e}",
                progress.iteration.k, progress.iteration.objective
            ));
        }
    }

    fn slices(&self, done: usize, total: usize) {
        let first = self.slices.swap(total, Ordering::Relaxed) != total || self.bar.length().is_none();
        if first {
            let template = if total > 1 {
                "{bar:30} {pos}/{len} slices, {elapsed} so far, {eta} left"
            } else {
                "{spinner} {elapsed} {msg}"
            };
            self.bar.set_style(ProgressStyle::with_template(template).expect("the template is valid"));
            self.bar.set_length(total as u64);
        }
        self.bar.set_position(done as u64);
        if first {
            self.bar.reset_eta();
        }
        if done == total {
            self.bar.finish_and_clear();
        }
    }

    fn should_stop(&self) -> bool {
        INTERRUPTED.load(Ordering::Relaxed)
    }
}

pub(super) fn print(text: &str) {
    // A reader that has left, such as `head`, is not an error.
    writeln!(std::io::stdout(), "{}", harmless(text)).unwrap_or_default();
}

pub(super) fn summary(report: &Report) -> String {
    let iterations = report.runs.iter().filter_map(|run| Some(run.history.last()?.k)).max().unwrap_or(0);
    let outcome = match (iterations, report.runs.iter().all(|run| run.stop == Stop::Converged)) {
        _ if iterations == 0 || report.solver == Solver::Steps => String::new(),
        (_, true) => format!(", converged within {iterations} iterations"),
        (_, false) => format!(", stopped after {iterations} iterations"),
    };
    let noise = report.noise.map_or(String::new(), |Noise { before, after, faintest_pores: [one, two, four], .. }| {
        let after = after.map_or(String::new(), |after| format!(" and {after:.1e} now"));
        format!(
            "; noise {before:.1e} in FBP{after}; pores of 1, 2 and 4 voxels are kept from a contrast of {one:.1e}, {two:.1e} \
             and {four:.1e}"
        )
    });
    format!("{:.2} s on {}{outcome}{noise}", report.seconds, report.device)
}
