//! How a caller follows a job.

use std::sync::Mutex;

use super::messages::{Finding, Severity, Spelling};
use crate::base::array::Array;
use crate::base::history::Iteration;

/// One iteration of one solve.
#[derive(Debug)]
#[non_exhaustive]
pub struct Progress<'a> {
    /// The detector rows being solved: the first, and one past the last.
    pub rows: [usize; 2],
    /// The iteration.
    pub iteration: Iteration,
    /// Its image, if [`Observer::wants_image`].
    pub image: Option<&'a Array>,
}

/// Follows a job. Slices are solved side by side, so calls may come from several threads. `()` ignores everything.
pub trait Observer: Sync {
    /// A guess or a choice, in one line.
    fn note(&self, _text: &str) {}

    /// Something that may harm the result. The report holds these too.
    fn warning(&self, _text: &str) {}

    /// How notes and warnings name the options.
    fn spelling(&self) -> Spelling {
        Spelling::Flags
    }

    /// An iteration has ended.
    fn iteration(&self, _progress: &Progress<'_>) {}

    /// `done` of `total` slices are finished.
    fn slices(&self, _done: usize, _total: usize) {}

    /// Whether [`Observer::iteration`] needs the image of iteration `k`, which costs a copy.
    fn wants_image(&self, _k: usize) -> bool {
        false
    }

    /// Asked often. Once it is true, the job ends with [`crate::ErrorKind::Interrupted`].
    fn should_stop(&self) -> bool {
        false
    }
}

impl Observer for () {}

/// Passes messages on, and keeps the warnings for the report.
pub(crate) struct Log<'a> {
    pub observer: &'a dyn Observer,
    warnings: Mutex<Vec<(Severity, String)>>,
    told: Mutex<Vec<String>>,
}

impl<'a> Log<'a> {
    pub fn new(observer: &'a dyn Observer) -> Self {
        Self { observer, warnings: Mutex::default(), told: Mutex::default() }
    }

    /// Says nothing twice.
    pub fn tell(&self, finding: Finding) {
        let text = finding.spelled(self.observer.spelling());
        if lock(&self.told).contains(&text) {
            return;
        }
        lock(&self.told).push(text.clone());
        if finding.class() == Severity::Note {
            return self.observer.note(&text);
        }
        self.observer.warning(&text);
        lock(&self.warnings).push((finding.class(), text));
    }

    pub fn warnings(&self) -> Vec<String> {
        lock(&self.warnings).iter().map(|warning| warning.1.clone()).collect()
    }

    pub fn doubts(&self) -> Vec<String> {
        lock(&self.warnings)
            .iter()
            .filter(|warning| warning.0 == Severity::Doubt)
            .map(|doubt| doubt.1.clone())
            .collect()
    }
}

/// A poisoned lock means that another thread's panic is already on its way to the caller.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
