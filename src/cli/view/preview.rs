//! Keeps the slice on the page in step with its controls.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};

use serde_json::{Value, json};

use super::board::Board;
use crate::cli::guarded;
use crate::{Array, Browser, Error, ErrorKind, Job, Observer, Options, Result, Scan, Screen, Stage, Wish, lock};

/// A change need not wait for the last one to notice that it is stale, nor for the one that makes the scan's choices.
const WORKERS: usize = 3;
/// A slice that takes no longer than this is made exact unasked.
const UNASKED_SECONDS: f64 = 30.0;

#[derive(Clone, Copy)]
enum Task {
    Look(Wish),
    Exact(Wish),
}

/// Puts what is found in the scan on the board.
struct Notes(&'static Board);

impl Observer for Notes {
    fn note(&self, text: &str) {
        self.0.add("scan", "notes", text);
    }

    fn warning(&self, text: &str) {
        self.0.add("scan", "warnings", text);
    }
}

pub(super) struct Preview {
    pub browser: Browser<'static>,
    input: PathBuf,
    board: &'static Board,
    /// Counts the tasks. All but the last are stale.
    turn: AtomicU64,
    /// The last wish, and the task that no worker has taken yet.
    next: Mutex<(Option<Wish>, Option<Task>)>,
    arrived: Condvar,
    /// Under a tight memory limit, looks and jobs take turns by this.
    turnstile: Option<Mutex<()>>,
    /// By name, each with the index that it was made for.
    images: Mutex<HashMap<&'static str, (usize, Arc<Array>)>>,
}

/// One task's access to the page.
struct Turn {
    preview: &'static Preview,
    number: u64,
    notes: Mutex<Vec<String>>,
}

impl Turn {
    /// Does nothing once it is stale.
    fn change(&self, change: impl FnOnce(&mut Value, u64)) {
        self.preview.board.change(|state, serial| {
            if !self.is_stale() {
                change(&mut state["preview"], serial);
            }
        });
    }

    fn put(&self, name: &'static str, image: Array, change: impl FnOnce(&mut Value)) {
        self.change(|preview, serial| {
            lock(&self.preview.images).insert(name, (0, Arc::new(image)));
            preview[name] = json!(serial);
            change(preview);
        });
    }

    fn look(&self, wish: Wish) -> Result<()> {
        let seen = self.preview.browser.look(wish, self)?;
        let goes_on = seen.exact_seconds.is_some_and(|seconds| seconds <= UNASKED_SECONDS);
        self.change(|preview, _| {
            (preview["short_cuts"], preview["warnings"]) = (json!(seen.short_cuts), json!(seen.warnings));
            (preview["exact_seconds"], preview["is_busy"]) = (json!(seen.exact_seconds), json!(goes_on));
        });
        if goes_on { self.exact(wish) } else { Ok(()) }
    }

    /// Runs the page's command itself, on the one slice.
    fn exact(&self, wish: Wish) -> Result<()> {
        self.change(|preview, _| preview["is_busy"] = json!(true));
        let options = self.preview.browser.options_of_slice(wish)?;
        self.preview.turnstile.iter().for_each(|_| self.preview.browser.forget_data());
        let result = Job::new(Scan::from_path(&self.preview.input), &options, self)?.run()?;
        self.put("slice", result.image.to_middle_slice(), |preview| {
            (preview["stage"], preview["is_busy"], preview["short_cuts"]) = (json!("exact"), json!(false), json!([]));
            (preview["notes"], preview["warnings"]) = (json!(*lock(&self.notes)), json!(result.report.warnings));
        });
        Ok(())
    }
}

impl Screen for Turn {
    fn show(&self, stage: Stage, image: Array) {
        match stage {
            Stage::Fbp => self.put("fbp", image, |_| ()),
            _ => self.put("slice", image, |preview| preview["stage"] = json!(stage)),
        }
    }

    fn is_stale(&self) -> bool {
        self.preview.turn.load(Ordering::Acquire) != self.number
    }
}

impl Observer for Turn {
    fn note(&self, text: &str) {
        lock(&self.notes).push(text.into());
    }

    fn should_stop(&self) -> bool {
        self.is_stale()
    }
}

impl Preview {
    /// It lasts as long as the process.
    pub fn open(input: &Path, options: &Options, board: &'static Board) -> Result<&'static Self> {
        let notes = Box::leak(Box::new(Notes(board)));
        let browser = guarded(|| Browser::open(Scan::from_path(input), options, notes))?;
        let workers = if browser.has_room_for(WORKERS) { WORKERS } else { 1 };
        let preview: &Self = Box::leak(Box::new(Self {
            browser,
            turnstile: (workers == 1).then(Mutex::default),
            input: input.into(),
            board,
            turn: AtomicU64::new(0),
            next: Mutex::default(),
            arrived: Condvar::new(),
            images: Mutex::default(),
        }));
        for _ in 0..workers {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(options.threads.unwrap_or(0)).build();
            let pool = pool.map_err(|error| Error::failure(format!("cannot start the threads ({error})")))?;
            std::thread::spawn(move || preview.work(&pool));
        }
        Ok(preview)
    }

    /// The memory is the caller's while it holds the answer.
    pub fn wait_for_room(&self) -> Option<MutexGuard<'_, ()>> {
        self.turnstile.as_ref().map(lock)
    }

    fn work(&'static self, pool: &rayon::ThreadPool) {
        loop {
            let mut next = self
                .arrived
                .wait_while(lock(&self.next), |next| next.1.is_none())
                .unwrap_or_else(PoisonError::into_inner);
            let (task, number) = (next.1.take(), self.turn.load(Ordering::Acquire));
            drop(next);
            let turn = Turn { preview: self, number, notes: Mutex::default() };
            let _room = self.wait_for_room();
            let outcome = guarded(|| match task {
                Some(Task::Look(wish)) => pool.install(|| turn.look(wish)),
                Some(Task::Exact(wish)) => turn.exact(wish),
                None => Ok(()),
            });
            if let Some(error) = outcome.err().filter(|error| error.kind() != ErrorKind::Interrupted) {
                turn.change(|preview, _| {
                    (preview["error"], preview["is_busy"]) = (json!(error.to_string()), json!(false))
                });
            }
        }
    }

    /// Ends the last look and starts this one, unless they are the same.
    pub fn want(&self, wish: Wish) {
        let mut next = lock(&self.next);
        if next.0 != Some(wish) {
            *next = (Some(wish), Some(Task::Look(wish)));
            self.turn.fetch_add(1, Ordering::AcqRel);
            self.board.change(|state, _| {
                let [slice, fbp] = ["slice", "fbp"].map(|name| state["preview"][name].take());
                state["preview"] =
                    json!({"wish": wish, "stage": "waiting", "is_busy": true, "slice": slice, "fbp": fbp});
            });
            self.arrived.notify_one();
        }
    }

    pub fn ask_for_exact(&self) {
        let mut next = lock(&self.next);
        if let (Some(wish), None) = *next {
            next.1 = Some(Task::Exact(wish));
            self.turn.fetch_add(1, Ordering::AcqRel);
            self.arrived.notify_one();
        }
    }

    /// Those that cost time are made when they are first wanted. Their `index` is a view, or the number of the slice's state.
    pub fn image(&self, name: &str, index: usize) -> Result<Arc<Array>> {
        if let Some((_, image)) = lock(&self.images).get(name).filter(|kept| kept.0 == index) {
            return Ok(Arc::clone(image));
        }
        let (name, image) = match name {
            "projection" => ("projection", self.browser.projection(index)?),
            "sinogram" => ("sinogram", self.browser.sinogram(false)?),
            "residual" => ("residual", self.browser.sinogram(true)?),
            _ => return Err(Error::input("there is no such image yet")),
        };
        let image = Arc::new(image);
        lock(&self.images).insert(name, (index, Arc::clone(&image)));
        Ok(image)
    }
}
