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

    /// A note that few readers need. The command line prints it with `--verbose`.
    fn detail(&self, text: &str) {
        self.note(text);
    }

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

    /// About how many seconds the job has left. The first guess comes before the calibration, and later ones follow the job's own pace.
    fn time_left(&self, _seconds: f64) {}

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

/// The most lines that a usual job prints before its last one.
const FEW: usize = 4;

/// Passes messages on, and keeps them for the report.
pub(crate) struct Log<'a> {
    pub observer: &'a dyn Observer,
    told: Mutex<Vec<(Finding, Severity, String)>>,
    /// The log for which it holds them back.
    parent: Option<&'a Log<'a>>,
}

impl<'a> Log<'a> {
    pub fn new(observer: &'a dyn Observer) -> Self {
        Self { observer, told: Mutex::default(), parent: None }
    }

    /// For findings that may yet be overturned.
    pub fn held(&self) -> Log<'_> {
        Log { observer: self.observer, told: Mutex::default(), parent: Some(self) }
    }

    /// The log that holds nothing back, for news of a long wait.
    pub fn at_once(&self) -> &Log<'_> {
        self.parent.map_or(self, Log::at_once)
    }

    /// Forgets what was held back, but for what `stands`.
    pub fn overturn(&self, stands: impl Fn(&Finding) -> bool) {
        lock(&self.told).retain(|told| stands(&told.0));
    }

    /// Tells what was held back: first what changed the image, and then the guesses for which there is room.
    pub fn release(self) {
        let mut held = std::mem::take(&mut *lock(&self.told));
        held.sort_by_key(|told| [Severity::Note, Severity::Detail].contains(&told.1));
        let log = self.at_once();
        let is_vital =
            |finding: &Finding| matches!(finding, Finding::CenterFound { .. } | Finding::AnglesAssumed { .. });
        for (index, (finding, class, _)) in held.iter().cloned().enumerate() {
            let to_come = held[index..].iter().filter(|told| is_vital(&told.0)).count();
            let said = log.texts(|class| [Severity::Change, Severity::Note].contains(&class)).len();
            let is_crowded = class == Severity::Note && !is_vital(&finding) && said + to_come >= FEW;
            log.tell_as(finding, if is_crowded { Severity::Detail } else { class });
        }
    }

    /// Says nothing twice.
    pub fn tell(&self, finding: Finding) {
        let class = finding.class();
        self.tell_as(finding, class);
    }

    fn tell_as(&self, finding: Finding, class: Severity) {
        let text = finding.spelled(self.observer.spelling());
        let mut told = lock(&self.told);
        if told.iter().any(|told| told.2 == text) {
            return;
        }
        told.push((finding, class, text.clone()));
        drop(told);
        match class {
            _ if self.parent.is_some() => {}
            Severity::Change | Severity::Note => self.observer.note(&text),
            Severity::Detail => self.observer.detail(&text),
            Severity::Warning | Severity::Doubt => self.observer.warning(&text),
        }
    }

    fn texts(&self, counts: impl Fn(Severity) -> bool) -> Vec<String> {
        lock(&self.told).iter().filter(|told| counts(told.1)).map(|told| told.2.clone()).collect()
    }

    pub fn findings(&self) -> Vec<Finding> {
        lock(&self.told).iter().map(|told| told.0.clone()).collect()
    }

    pub fn notes(&self) -> Vec<String> {
        self.texts(|class| ![Severity::Warning, Severity::Doubt].contains(&class))
    }

    pub fn warnings(&self) -> Vec<String> {
        self.texts(|class| [Severity::Warning, Severity::Doubt].contains(&class))
    }

    pub fn doubts(&self) -> Vec<String> {
        self.texts(|class| class == Severity::Doubt)
    }
}

/// A poisoned lock means that another thread's panic is already on its way to the caller.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
