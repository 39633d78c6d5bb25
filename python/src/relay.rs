//! Runs a task on a thread of its own, without the GIL. The caller's thread stays free for what Python allows only
//! there: Ctrl-C, and callbacks that draw. A panic ends on that thread, and becomes an ordinary exception.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use tomogrid::{Array, Iteration, Observer, Progress, Spelling};

use crate::convert::{raise, to_numpy};

const SIGNAL_INTERVAL: Duration = Duration::from_millis(50);
/// How long a task gets to put its files in order. One that takes longer ends in the background.
const GRACE: Duration = Duration::from_secs(2);

enum Event {
    Note(String),
    Warning(String),
    TimeLeft(f64),
    /// The solver waits until the sender is dropped, so that images do not pile up.
    Iterate([usize; 2], Iteration, Array, Sender<()>),
}

struct Messenger {
    events: Sender<Event>,
    has_callback: bool,
    counts_down: bool,
    stop: Arc<AtomicBool>,
}

impl Messenger {
    fn send(&self, event: Event) {
        // Nobody listens to a task that was abandoned.
        self.events.send(event).unwrap_or_default();
    }
}

impl Observer for Messenger {
    fn note(&self, text: &str) {
        self.send(Event::Note(text.into()));
    }

    fn warning(&self, text: &str) {
        self.send(Event::Warning(text.into()));
    }

    fn time_left(&self, seconds: f64) {
        if self.counts_down {
            self.send(Event::TimeLeft(seconds));
        }
    }

    fn spelling(&self) -> Spelling {
        Spelling::Python
    }

    fn wants_image(&self, _: usize) -> bool {
        self.has_callback
    }

    fn iteration(&self, progress: &Progress<'_>) {
        if let Some(image) = progress.image.filter(|_| self.has_callback) {
            let (handled, wait) = channel();
            self.send(Event::Iterate(progress.rows, progress.iteration, image.clone(), handled));
            wait.recv().unwrap_or_default();
        }
    }

    fn should_stop(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }
}

fn deliver<'py>(
    py: Python<'py>,
    event: Event,
    (callback, countdown): (Option<&Bound<PyAny>>, &mut Option<Bound<'py, PyAny>>),
    stop: &AtomicBool,
) -> PyResult<()> {
    let tell =
        |function: &str, text: String| py.import("tomogrid._messages")?.call_method1(function, (text,)).map(drop);
    match event {
        Event::Note(text) => tell("note", text),
        Event::Warning(text) => tell("warn", text),
        Event::TimeLeft(seconds) => {
            let countdown = match countdown {
                Some(countdown) => countdown,
                None => countdown.insert(py.import("tomogrid._countdown")?.call_method0("Countdown")?),
            };
            countdown.call_method1("show", (seconds,)).map(drop)
        }
        Event::Iterate([first, end], at, image, _handled) => {
            let fields =
                (at.k, at.step.to_string(), at.objective, at.work, at.seconds, (first, end), to_numpy(py, image)?);
            let outcome = callback.map_or(Ok(()), |callback| callback.call1(fields).map(drop));
            // Before the solver goes on.
            outcome.inspect_err(|_| stop.store(true, Ordering::Relaxed))
        }
    }
}

/// Passes events to Python until the task ends or Python raises.
fn listen(
    py: Python,
    events: &mut Receiver<Event>,
    callback: Option<&Bound<PyAny>>,
    stop: &AtomicBool,
) -> PyResult<()> {
    let mut countdown = None;
    let mut pass_on = || loop {
        let events = &mut *events;
        match py.detach(move || events.recv_timeout(SIGNAL_INTERVAL)) {
            Ok(event) => deliver(py, event, (callback, &mut countdown), stop)?,
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return Ok(()),
        }
        py.check_signals()?;
    };
    let outcome: PyResult<()> = pass_on();
    outcome.and(countdown.map_or(Ok(()), |countdown| countdown.call_method0("close").map(drop)))
}

/// The shared threads do not survive a fork, so the child of a process that may have started them works in a pool of its own.
fn with_living_threads<T: Send>(task: impl FnOnce() -> T + Send) -> T {
    static FIRST: OnceLock<u32> = OnceLock::new();
    let is_forked = *FIRST.get_or_init(std::process::id) != std::process::id();
    match is_forked.then(|| rayon::ThreadPoolBuilder::new().num_threads(1).build().ok()).flatten() {
        Some(pool) => pool.install(task),
        None => task(),
    }
}

pub fn relay<T: Send + 'static>(
    py: Python,
    task: impl FnOnce(&dyn Observer) -> tomogrid::Result<T> + Send + 'static,
) -> PyResult<T> {
    run(py, false, None, task)
}

/// For a task that runs a job to its end, so that the time left means something.
pub fn relay_job<T: Send + 'static>(
    py: Python,
    callback: Option<Bound<PyAny>>,
    task: impl FnOnce(&dyn Observer) -> tomogrid::Result<T> + Send + 'static,
) -> PyResult<T> {
    run(py, true, callback, task)
}

fn run<T: Send + 'static>(
    py: Python,
    counts_down: bool,
    callback: Option<Bound<PyAny>>,
    task: impl FnOnce(&dyn Observer) -> tomogrid::Result<T> + Send + 'static,
) -> PyResult<T> {
    let ((sender, mut events), stop) = (channel(), Arc::new(AtomicBool::new(false)));
    let messenger =
        Messenger { events: sender, has_callback: callback.is_some(), counts_down, stop: Arc::clone(&stop) };
    let worker = std::thread::Builder::new().spawn(move || with_living_threads(move || task(&messenger)))?;
    if let Err(raised) = listen(py, &mut events, callback.as_ref(), &stop) {
        stop.store(true, Ordering::Relaxed);
        let deadline = Instant::now() + GRACE;
        py.detach(move || while events.recv_timeout(deadline.saturating_duration_since(Instant::now())).is_ok() {});
        return Err(raised);
    }
    let outcome = worker.join().map_err(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
        PyRuntimeError::new_err(format!("tomogrid has a bug; please report this: {}", text.unwrap_or("a panic")))
    });
    outcome?.map_err(raise)
}
