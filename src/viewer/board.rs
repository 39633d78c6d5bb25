//! What the page shows, as one state that it waits on. `page/api.js` has the same types.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::sync::watch;

use crate::preview::{Adjustments, Outline, Volume};

/// Tunnels drop connections that are silent for long.
const LONGEST_WAIT: Duration = Duration::from_secs(20);

#[derive(Clone, Copy, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Kind {
    Scan,
    Volume,
}

#[derive(Clone, Deserialize, Serialize)]
pub(super) struct Controls {
    pub adjustments: Adjustments,
    /// As the flag takes it, or empty.
    pub crop: String,
    pub output: String,
}

/// A flag that says how a scan is read.
#[derive(Serialize)]
pub(super) struct Guess {
    pub takes: &'static str,
    pub help: &'static str,
    /// Empty if it is left to tomogrid.
    pub given: String,
}

#[derive(Default, Serialize)]
pub(super) struct ScanState {
    /// Of the state in which this reading of the scan began.
    pub serial: u64,
    pub guesses: BTreeMap<String, Guess>,
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub facts: Option<Outline>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
}

fn through_pointer<S: serde::Serializer>(volume: &Option<Arc<Volume>>, out: S) -> Result<S::Ok, S::Error> {
    volume.as_deref().serialize(out)
}

#[derive(Serialize)]
pub(super) struct VolumeState {
    /// Of the state in which it was opened.
    pub serial: u64,
    #[serde(skip_serializing_if = "Option::is_none", serialize_with = "through_pointer")]
    pub facts: Option<Arc<Volume>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    /// Whether its scan is known.
    pub has_source: bool,
    /// Once it is asked for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fbp: Option<FbpState>,
}

#[derive(Default, Serialize)]
pub(super) struct FbpState {
    #[serde(serialize_with = "through_pointer")]
    pub facts: Option<Arc<Volume>>,
    pub seconds_left: Option<f64>,
    pub error: Option<String>,
}

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum PreviewStage {
    Waiting,
    Rough,
    Sharpening,
    Settled,
    Exact,
}

#[derive(Serialize)]
pub(super) struct PreviewState {
    pub adjustments: Adjustments,
    pub stage: PreviewStage,
    pub is_busy: bool,
    /// The serials of the states in which those images came.
    pub slice: Option<u64>,
    pub fbp: Option<u64>,
    /// These three are `None` until the image has settled.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub short_cuts: Option<Vec<&'static str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub notes: Option<Vec<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub warnings: Option<Vec<String>>,
    pub exact_seconds: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
}

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum RunStage {
    Running,
    Done,
    Cancelled,
    Failed,
}

#[derive(Default, Serialize)]
pub(super) struct Progress {
    pub done: usize,
    pub total: usize,
    pub seconds: f64,
    pub seconds_left: f64,
}

#[derive(Serialize)]
pub(super) struct RunState {
    pub state: RunStage,
    pub output: String,
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub progress: Option<Progress>,
    pub error: Option<String>,
}

#[derive(Default, Serialize)]
pub(super) struct State {
    /// It rises with each change.
    pub serial: u64,
    pub input: String,
    /// Where relative paths start.
    pub folder: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub kind: Option<Kind>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scan: Option<ScanState>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub volume: Option<VolumeState>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub controls: Option<Controls>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub command: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub preview: Option<PreviewState>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub run: Option<RunState>,
}

pub(super) struct Board(watch::Sender<State>);

impl Board {
    pub fn new(input: String, folder: String) -> Self {
        Self(watch::Sender::new(State { serial: 1, input, folder, ..State::default() }))
    }

    /// `change` finds the new serial in the state.
    pub fn change(&self, change: impl FnOnce(&mut State)) {
        self.0.send_modify(|state| {
            state.serial += 1;
            change(state);
        });
    }

    /// Whether the scan is still read in the way that began at this `serial`.
    pub fn is_reading(&self, serial: u64) -> bool {
        self.look(|state| state.scan.as_ref().is_some_and(|scan| scan.serial == serial))
    }

    /// Does nothing once it is not.
    pub fn change_scan(&self, serial: u64, change: impl FnOnce(&mut ScanState)) {
        self.change(|state| state.scan.as_mut().filter(|scan| scan.serial == serial).map_or((), change));
    }

    /// Likewise, once another volume is open.
    pub fn change_fbp(&self, serial: u64, change: impl FnOnce(&mut FbpState)) {
        self.change(|state| {
            let volume = state.volume.as_mut().filter(|volume| volume.serial == serial);
            if let Some(volume) = volume {
                change(volume.fbp.get_or_insert_default());
            }
        });
    }

    pub fn change_run(&self, change: impl FnOnce(&mut RunState)) {
        self.change(|state| state.run.as_mut().map_or((), change));
    }

    pub fn look<T>(&self, look: impl FnOnce(&State) -> T) -> T {
        look(&self.0.borrow())
    }

    /// The state as JSON, once it is another than the one that the page has `seen`.
    pub async fn after(&self, seen: u64) -> String {
        let mut receiver = self.0.subscribe();
        drop(tokio::time::timeout(LONGEST_WAIT, receiver.wait_for(|state| state.serial != seen)).await);
        serde_json::json!(*self.0.borrow()).to_string()
    }
}
