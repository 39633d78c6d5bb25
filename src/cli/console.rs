//! Messages and the progress bar on standard error, and results on standard output.

use std::io::Write;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressState, ProgressStyle};

use super::signals::{HAS_IMAGE, INTERRUPTED};
use crate::viewer::lock;
use crate::{Noise, Observer, Progress, Report, Solver, Stop};

/// A file's name or metadata must not steer the terminal.
pub(super) fn harmless(text: impl std::fmt::Display) -> String {
    let spelled = |c: char| if c.is_control() && c != '\n' { c.escape_default().to_string() } else { c.into() };
    text.to_string().chars().map(spelled).collect()
}

/// A job that takes fewer seconds says nothing of them in a log. Nor does any say it more often.
const IN_LOG: f64 = 10.0;
const TICK: Duration = Duration::from_millis(250);

pub(super) struct Console {
    quiet: bool,
    verbose: bool,
    /// Whether one job is the command's whole work, so that its time left is the command's.
    counts_down: bool,
    /// Draws nothing unless standard error is a terminal.
    bar: ProgressBar,
    slices: AtomicUsize,
    /// In seconds: when the job should end, when the log may next say so, and the time left that was last told.
    times: Arc<Mutex<[f64; 3]>>,
}

fn duration(seconds: f64) -> String {
    match seconds {
        ..90.0 => format!("{} s", seconds.ceil().max(1.0)),
        ..5400.0 => format!("{:.0} min", seconds / 60.0),
        _ => format!("{:.1} h", seconds / 3600.0),
    }
}

impl Console {
    pub fn new(quiet: bool, verbose: bool, counts_down: bool) -> Self {
        let times = Arc::new(Mutex::new([0.0; 3]));
        let end = Arc::clone(&times);
        let left = move |state: &ProgressState, out: &mut dyn std::fmt::Write| {
            let (now, [end, _, told]) = (state.elapsed().as_secs_f64(), *lock(&end));
            if !counts_down {
                return write!(out, "{} so far", duration(now)).unwrap_or_default();
            }
            // Without news, some step is taking longer than it should, and what follows it is still to do.
            let (left, width) = ((end - now).max(0.6 * told).max(0.5 * (now - end)), 30);
            let done = (width as f64 * now / (now + left).max(1e-9)) as usize;
            write!(out, "{:░<width$} {} so far, about {} left", "█".repeat(done), duration(now), duration(left))
                .unwrap_or_default();
        };
        let style = ProgressStyle::with_template("{left}{msg}").expect("the template is valid").with_key("left", left);
        let bar = if quiet { ProgressBar::hidden() } else { ProgressBar::no_length() }.with_style(style);
        Self { quiet, verbose, counts_down, bar, slices: AtomicUsize::new(1), times }
    }

    /// For the next job, which needs a bar of its own.
    pub fn fresh(&self) -> Self {
        Self::new(self.quiet, self.verbose, self.counts_down)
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

    fn iteration(&self, _: &Progress<'_>) {
        if self.slices.load(Ordering::Relaxed) == 1 {
            HAS_IMAGE.store(true, Ordering::Relaxed);
        }
    }

    fn slices(&self, done: usize, total: usize) {
        self.slices.store(total, Ordering::Relaxed);
        if total > 1 {
            self.bar.set_message(format!(", {done} of {total} slices"));
        }
        if !self.counts_down && done == total {
            self.bar.finish_and_clear();
        } else if !self.counts_down && done == 0 && !self.bar.is_hidden() {
            self.bar.enable_steady_tick(TICK);
        }
    }

    fn time_left(&self, seconds: f64) {
        if !self.counts_down {
            return;
        }
        let now = self.bar.elapsed().as_secs_f64();
        log::debug!("{seconds:.2} s left after {now:.2} s");
        let mut times = lock(&self.times);
        let ([last, next_line, _], whole) = (*times, now + seconds);
        let is_due = self.bar.is_hidden() && whole >= IN_LOG && seconds >= 1.0 && now >= next_line;
        // The first lines come sooner, since the first guesses are rough.
        *times =
            [whole, if is_due { now + now.clamp(IN_LOG / 5.0, IN_LOG.max(whole / 10.0)) } else { next_line }, seconds];
        drop(times);
        if is_due {
            self.note(&format!("about {} left", duration(seconds)));
        } else if last == 0.0 && !self.bar.is_hidden() {
            self.bar.enable_steady_tick(TICK);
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
