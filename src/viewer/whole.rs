//! Runs the whole volume for the page.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use super::board::{Board, Progress, RunStage, RunState};
use super::preview::Preview;
use crate::{Error, ErrorKind, Job, Observer, Options, Output, Result, Scan};

#[derive(Default)]
pub(super) struct Whole {
    is_running: AtomicBool,
    is_cancelled: AtomicBool,
}

struct Follower {
    whole: &'static Whole,
    board: &'static Board,
    started: Instant,
}

impl Follower {
    fn advance(&self, change: impl FnOnce(&mut Progress)) {
        self.board.change_run(|run| {
            let progress = run.progress.get_or_insert_default();
            progress.seconds = self.started.elapsed().as_secs_f64();
            change(progress);
        });
    }
}

impl Observer for Follower {
    fn note(&self, text: &str) {
        self.board.change_run(|run| run.notes.push(text.into()));
    }

    fn warning(&self, text: &str) {
        self.board.change_run(|run| run.warnings.push(text.into()));
    }

    fn slices(&self, done: usize, total: usize) {
        self.advance(|progress| (progress.done, progress.total) = (done, total));
    }

    fn time_left(&self, seconds: f64) {
        self.advance(|progress| progress.seconds_left = seconds);
    }

    fn should_stop(&self) -> bool {
        self.whole.is_cancelled.load(Ordering::Relaxed)
    }
}

impl Whole {
    pub fn cancel(&self) {
        self.is_cancelled.store(true, Ordering::Relaxed);
    }

    pub fn is_running(&self) -> bool {
        self.is_running.load(Ordering::Acquire)
    }

    /// Calls `show` once the result is in place.
    pub fn start(
        &'static self,
        (input, options, output): (PathBuf, Options, Output),
        board: &'static Board,
        preview: Arc<Preview>,
        show: impl FnOnce() + Send + 'static,
    ) -> Result<()> {
        if self.is_running.swap(true, Ordering::AcqRel) {
            return Err(Error::input("a volume is being reconstructed; wait for it, or cancel it"));
        }
        self.is_cancelled.store(false, Ordering::Relaxed);
        let name = output.path.to_string_lossy().into();
        let run = RunState {
            state: RunStage::Running,
            output: name,
            notes: Vec::new(),
            warnings: Vec::new(),
            progress: None,
            error: None,
        };
        board.change(|state| state.run = Some(run));
        std::thread::spawn(move || {
            let follower = Follower { whole: self, board, started: Instant::now() };
            let outcome = super::guarded(|| {
                let _room = preview.wait_for_room();
                Job::for_output(Scan::from_path(input), &options, &output, &follower)?.write(&output)
            });
            let ending = match &outcome {
                Ok(_) => {
                    show();
                    RunStage::Done
                }
                Err(error) if error.kind() == ErrorKind::Interrupted => RunStage::Cancelled,
                Err(_) => RunStage::Failed,
            };
            board.change_run(|run| {
                run.state = ending;
                run.error = outcome.err().map(|error| error.to_string());
                self.is_running.store(false, Ordering::Release);
            });
        });
        Ok(())
    }
}
