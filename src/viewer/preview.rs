//! Keeps the slice on the page in step with its controls.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};

use super::board::{Board, PreviewStage, PreviewState};
use super::{guarded, lock};
use crate::preview::{Adjustments, Previewer, Screen, Stage};
use crate::{Array, Error, ErrorKind, Job, Observer, Options, Result, Scan, Spelling};

/// A change need not wait for the last one to notice that it is stale, nor for the one that makes the scan's choices.
const WORKERS: usize = 3;
/// A slice that takes no longer than this is made exact unasked.
const UNASKED_SECONDS: f64 = 30.0;

#[derive(Clone, Copy)]
enum Task {
    Approximate(Adjustments),
    Exact(Adjustments),
}

/// Puts what is found in one reading of the scan on the board.
struct Notes(&'static Board, u64);

impl Observer for Notes {
    fn note(&self, text: &str) {
        self.0.change_scan(self.1, |scan| scan.notes.push(text.into()));
    }

    fn warning(&self, text: &str) {
        self.0.change_scan(self.1, |scan| scan.warnings.push(text.into()));
    }

    fn spelling(&self) -> Spelling {
        Spelling::Marked
    }

    fn should_stop(&self) -> bool {
        !self.0.is_reading(self.1)
    }
}

pub(super) struct Preview {
    pub previewer: Previewer<'static>,
    input: PathBuf,
    board: &'static Board,
    /// Counts the tasks. All but the last are stale.
    turn: AtomicU64,
    /// The last adjustments, and the task that no worker has taken yet.
    next: Mutex<(Option<Adjustments>, Option<Task>)>,
    arrived: Condvar,
    is_closed: AtomicBool,
    /// Under a tight memory limit, looks and jobs take turns by this.
    turnstile: Option<Mutex<()>>,
    /// By name, each with the index that it was made for.
    images: Mutex<HashMap<&'static str, (usize, Arc<Array>)>>,
}

/// One task's access to the page.
struct Turn<'a> {
    preview: &'a Preview,
    number: u64,
    notes: Mutex<Vec<String>>,
    warnings: Mutex<Vec<String>>,
}

impl Turn<'_> {
    /// Does nothing once it is stale. `change` also gets the new state's serial.
    fn change(&self, change: impl FnOnce(&mut PreviewState, u64)) {
        self.preview.board.change(|state| {
            if let Some(preview) = state.preview.as_mut().filter(|_| !self.is_stale()) {
                change(preview, state.serial);
            }
        });
    }

    fn keep(&self, name: &'static str, image: Array) {
        lock(&self.preview.images).insert(name, (0, Arc::new(image)));
    }

    fn approximate(&self, adjustments: Adjustments) -> Result<()> {
        let seen = self.preview.previewer.preview(adjustments, self)?;
        let goes_on = seen.exact_seconds.is_some_and(|seconds| seconds <= UNASKED_SECONDS);
        self.change(|preview, _| {
            preview.short_cuts = Some(seen.short_cuts);
            preview.warnings = Some(seen.warnings);
            preview.exact_seconds = seen.exact_seconds;
            preview.is_busy = goes_on;
        });
        if goes_on { self.exact(adjustments) } else { Ok(()) }
    }

    /// The one slice that these options give, of each volume in a time series.
    fn slices(&self, options: &Options) -> Result<Array> {
        let image = Job::new(Scan::from_path(&self.preview.input), options, self)?.run()?.image;
        let volumes = if options.split.is_some() { image.shape()[0] } else { 1 };
        let [all, rows, columns] = image.shape3();
        let middles = image.values().chunks(rows * columns).skip(all / volumes / 2).step_by(all / volumes);
        Array::new(&[volumes, rows, columns], Vec::from_iter(middles).concat())
    }

    /// Where there are no previews, FBP's slice is a job too. Some trajectories have none.
    fn without_previews(&self, adjustments: Adjustments) -> Result<()> {
        self.exact(adjustments)?;
        if let Ok(fbp) = self.slices(&self.preview.previewer.options_of_slice(adjustments)?.for_fbp()) {
            self.show(Stage::Fbp, fbp);
        }
        Ok(())
    }

    /// Runs the page's command itself, on the one slice.
    fn exact(&self, adjustments: Adjustments) -> Result<()> {
        self.change(|preview, _| preview.is_busy = true);
        let options = self.preview.previewer.options_of_slice(adjustments)?;
        self.preview.turnstile.iter().for_each(|_| self.preview.previewer.forget_data());
        let slices = self.slices(&options)?;
        self.change(|preview, serial| {
            self.keep("slice", slices);
            preview.slice = Some(serial);
            preview.stage = PreviewStage::Exact;
            preview.is_busy = false;
            preview.short_cuts = Some(Vec::new());
            preview.notes = Some(lock(&self.notes).clone());
            preview.warnings = Some(lock(&self.warnings).clone());
        });
        Ok(())
    }
}

impl Screen for Turn<'_> {
    fn show(&self, stage: Stage, image: Array) {
        self.change(|preview, serial| {
            if stage == Stage::Fbp {
                preview.fbp = Some(serial);
                return self.keep("fbp", image);
            }
            self.keep("slice", image);
            preview.slice = Some(serial);
            preview.stage = match stage {
                Stage::Rough => PreviewStage::Rough,
                Stage::Settled => PreviewStage::Settled,
                _ => PreviewStage::Sharpening,
            };
        });
    }

    fn is_stale(&self) -> bool {
        self.preview.turn.load(Ordering::Acquire) != self.number
    }
}

impl Observer for Turn<'_> {
    fn spelling(&self) -> Spelling {
        Spelling::Marked
    }

    fn warning(&self, text: &str) {
        lock(&self.warnings).push(text.into());
    }

    fn note(&self, text: &str) {
        lock(&self.notes).push(text.into());
    }

    fn should_stop(&self) -> bool {
        self.is_stale()
    }
}

impl Preview {
    /// It lasts until it is closed. `serial` is that of its state on the board.
    pub fn open(input: &Path, options: &Options, board: &'static Board, serial: u64) -> Result<Arc<Self>> {
        let notes = Box::leak(Box::new(Notes(board, serial)));
        let previewer = guarded(|| Previewer::open(Scan::from_path(input), options, notes))?;
        let workers = if previewer.has_room_for(WORKERS) { WORKERS } else { 1 };
        let preview = Arc::new(Self {
            previewer,
            turnstile: (workers == 1).then(Mutex::default),
            input: input.into(),
            board,
            turn: AtomicU64::new(0),
            next: Mutex::default(),
            arrived: Condvar::new(),
            is_closed: AtomicBool::new(false),
            images: Mutex::default(),
        });
        for _ in 0..workers {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(options.threads.unwrap_or(0)).build();
            let pool = pool.map_err(|error| Error::failure(format!("cannot start the threads ({error})")))?;
            let preview = Arc::clone(&preview);
            std::thread::spawn(move || preview.work(&pool));
        }
        Ok(preview)
    }

    /// Ends its work and its workers.
    pub fn close(&self) {
        let _next = lock(&self.next);
        self.is_closed.store(true, Ordering::Release);
        self.turn.fetch_add(1, Ordering::AcqRel);
        self.arrived.notify_all();
    }

    /// The memory is the caller's while it holds the answer.
    pub fn wait_for_room(&self) -> Option<MutexGuard<'_, ()>> {
        self.turnstile.as_ref().map(lock)
    }

    fn work(&self, pool: &rayon::ThreadPool) {
        loop {
            let mut next = self
                .arrived
                .wait_while(lock(&self.next), |next| next.1.is_none() && !self.is_closed.load(Ordering::Acquire))
                .unwrap_or_else(PoisonError::into_inner);
            if self.is_closed.load(Ordering::Acquire) {
                return;
            }
            let (task, number) = (next.1.take(), self.turn.load(Ordering::Acquire));
            drop(next);
            let turn = Turn { preview: self, number, notes: Mutex::default(), warnings: Mutex::default() };
            let _room = self.wait_for_room();
            let outcome = guarded(|| match task {
                Some(Task::Approximate(adjustments)) if !self.previewer.has_previews() => {
                    turn.without_previews(adjustments)
                }
                Some(Task::Approximate(adjustments)) => pool.install(|| turn.approximate(adjustments)),
                Some(Task::Exact(adjustments)) => turn.exact(adjustments),
                None => Ok(()),
            });
            if let Some(error) = outcome.err().filter(|error| error.kind() != ErrorKind::Interrupted) {
                turn.change(|preview, _| {
                    preview.error = Some(error.spelled(Spelling::Marked));
                    preview.is_busy = false;
                });
            }
        }
    }

    /// Ends the last look and starts this one, unless they are the same.
    pub fn want(&self, adjustments: Adjustments) {
        let mut next = lock(&self.next);
        if next.0 != Some(adjustments) && !self.is_closed.load(Ordering::Acquire) {
            *next = (Some(adjustments), Some(Task::Approximate(adjustments)));
            self.turn.fetch_add(1, Ordering::AcqRel);
            self.board.change(|state| {
                let [slice, fbp] = state.preview.as_ref().map_or([None; 2], |last| [last.slice, last.fbp]);
                state.preview = Some(PreviewState {
                    adjustments,
                    stage: PreviewStage::Waiting,
                    is_busy: true,
                    slice,
                    fbp,
                    short_cuts: None,
                    notes: None,
                    warnings: None,
                    exact_seconds: None,
                    error: None,
                });
            });
            self.arrived.notify_one();
        }
    }

    pub fn ask_for_exact(&self) {
        let mut next = lock(&self.next);
        if let (Some(adjustments), None) = *next {
            next.1 = Some(Task::Exact(adjustments));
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
            "projection" => ("projection", self.previewer.projection(index)?),
            "sinogram" => ("sinogram", self.previewer.sinogram(false)?),
            "residual" => ("residual", self.previewer.sinogram(true)?),
            "views" => ("views", self.previewer.views()?),
            _ => return Err(Error::input("there is no such image yet")),
        };
        let image = Arc::new(image);
        lock(&self.images).insert(name, (index, Arc::clone(&image)));
        Ok(image)
    }
}
