//! The volume on the page, and FBP's volume beside it.

use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard};

use super::board::{Board, Kind, VolumeState};
use super::{guarded, lock};
use crate::preview::{Source, Volume};
use crate::{Error, Observer, Options, Result};

pub(super) struct Shown {
    board: &'static Board,
    /// The command line's, for the name of a dataset and for the machine.
    given: Options,
    /// What a run from the page has made it of. Not every format records that.
    source: Mutex<Option<Source>>,
    /// Held while FBP writes into a temporary folder.
    writing: Mutex<()>,
}

/// Follows FBP of the volume with this serial.
struct Follower(&'static Board, u64);

impl Observer for Follower {
    fn time_left(&self, seconds: f64) {
        self.0.change_fbp(self.1, |fbp| fbp.seconds_left = Some(seconds));
    }

    fn should_stop(&self) -> bool {
        self.0.look(|state| state.volume.as_ref().is_none_or(|volume| volume.serial != self.1))
    }
}

impl Shown {
    pub fn new(board: &'static Board, given: Options) -> Self {
        Self { board, given, source: Mutex::default(), writing: Mutex::default() }
    }

    pub fn open(&self, path: &Path) -> Result<Volume> {
        guarded(|| Volume::open(path, self.given.dataset.as_deref()))
    }

    /// With a `kind`, the page turns to it.
    pub fn show(&self, volume: Result<Volume>, source: Option<Source>, kind: Option<Kind>) {
        let has_source = volume.as_ref().is_ok_and(|volume| volume.is_recorded || source.is_some());
        *lock(&self.source) = source;
        self.board.change(|state| {
            let (error, facts) = (volume.as_ref().err().map(Error::to_string), volume.ok().map(Arc::new));
            state.volume = Some(VolumeState { serial: state.serial, facts, error, has_source, fbp: None });
            state.kind = kind.or(state.kind);
        });
    }

    pub fn volume(&self) -> Result<Arc<Volume>> {
        self.board.look(|state| state.volume.as_ref()?.facts.clone()).ok_or_else(|| Error::input("no volume is open"))
    }

    /// Opens the volume again if it has been made again.
    pub fn refresh(&self) {
        if let Some(old) = self.volume().ok().filter(|volume| volume.is_replaced()) {
            self.show(self.open(old.path()).or_else(|_| Volume::open(old.path(), None)), None, None);
        }
    }

    pub fn source(&self) -> Result<Source> {
        if let Some(source) = lock(&self.source).clone() {
            return Ok(source);
        }
        let mut source = Source::of(&*self.volume()?)?;
        source.options.take_machine(&self.given);
        Ok(source)
    }

    pub fn fbp(&self) -> Result<Arc<Volume>> {
        let made = self.board.look(|state| state.volume.as_ref()?.fbp.as_ref()?.facts.clone());
        made.ok_or_else(|| Error::input("FBP's volume is not made yet"))
    }

    /// Stops FBP, and waits until it has removed its files. No other starts while the guard lives.
    pub fn close(&self) -> MutexGuard<'_, ()> {
        self.board.change(|state| state.volume = None);
        lock(&self.writing)
    }

    /// Starts FBP, unless it is under way or done.
    pub fn ask_for_fbp(&'static self) {
        self.board.change(|state| {
            let is_due = |shown: &&mut VolumeState| shown.fbp.as_ref().is_none_or(|fbp| fbp.error.is_some());
            let Some(shown) = state.volume.as_mut().filter(is_due) else { return };
            let follower = Follower(self.board, shown.serial);
            shown.fbp = Some(Default::default());
            std::thread::spawn(move || {
                let _writing = lock(&self.writing);
                let made = guarded(|| self.source()?.fbp(&*self.volume()?, &follower));
                self.board.change_fbp(follower.1, |fbp| match made {
                    Ok(volume) => fbp.facts = Some(Arc::new(volume)),
                    Err(error) => fbp.error = Some(error.to_string()),
                });
            });
        });
    }
}
