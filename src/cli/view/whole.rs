//! Runs the whole volume for the page.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use serde_json::json;

use super::board::Board;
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

impl Observer for Follower {
    fn note(&self, text: &str) {
        self.board.add("run", "notes", text);
    }

    fn warning(&self, text: &str) {
        self.board.add("run", "warnings", text);
    }

    fn slices(&self, done: usize, total: usize) {
        let seconds = self.started.elapsed().as_secs_f64();
        self.board
            .change(|state, _| state["run"]["progress"] = json!({"done": done, "total": total, "seconds": seconds}));
    }

    fn should_stop(&self) -> bool {
        self.whole.is_cancelled.load(Ordering::Relaxed)
    }
}

impl Whole {
    pub fn cancel(&self) {
        self.is_cancelled.store(true, Ordering::Relaxed);
    }

    /// Calls `show` once the result is in place.
    pub fn start(
        &'static self,
        (input, options, output): (PathBuf, Options, Output),
        board: &'static Board,
        preview: &'static Preview,
        show: impl FnOnce() + Send + 'static,
    ) -> Result<()> {
        if self.is_running.swap(true, Ordering::AcqRel) {
            return Err(Error::input("a volume is being reconstructed; wait for it, or cancel it"));
        }
        self.is_cancelled.store(false, Ordering::Relaxed);
        board.set(
            "run",
            json!({"state": "running", "output": output.path.to_string_lossy(), "notes": [], "warnings": []}),
        );
        std::thread::spawn(move || {
            let follower = Follower { whole: self, board, started: Instant::now() };
            let outcome = crate::cli::guarded(|| {
                let _room = preview.wait_for_room();
                Job::for_output(Scan::from_path(input), &options, &output, &follower)?.write(&output)
            });
            let ending = match &outcome {
                Ok(_) => {
                    show();
                    "done"
                }
                Err(error) if error.kind() == ErrorKind::Interrupted => "cancelled",
                Err(_) => "failed",
            };
            board.change(|state, _| {
                (state["run"]["state"], state["run"]["error"]) =
                    (json!(ending), json!(outcome.err().map(|error| error.to_string())));
                self.is_running.store(false, Ordering::Release);
            });
        });
        Ok(())
    }
}
