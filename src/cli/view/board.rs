//! What the page shows, as one JSON value that it waits on. `page/api.js` gives its types.

use std::time::Duration;

use serde_json::{Value, json};
use tokio::sync::watch;

/// Tunnels drop connections that are silent for long.
const LONGEST_WAIT: Duration = Duration::from_secs(20);

pub(super) struct Board(watch::Sender<Value>);

impl Board {
    pub fn new(mut state: Value) -> Self {
        state["serial"] = json!(1);
        Self(watch::Sender::new(state))
    }

    /// `change` also gets the number of the new state.
    pub fn change(&self, change: impl FnOnce(&mut Value, u64)) {
        self.0.send_modify(|state| {
            let serial = state["serial"].as_u64().unwrap_or(0) + 1;
            state["serial"] = json!(serial);
            change(state, serial);
        });
    }

    pub fn set(&self, part: &str, value: Value) {
        self.change(|state, _| state[part] = value);
    }

    /// Adds a line to a list of one part.
    pub fn add(&self, part: &str, list: &str, line: &str) {
        self.change(|state, _| state[part][list].as_array_mut().into_iter().for_each(|lines| lines.push(line.into())));
    }

    /// The state, once it is another than the one that the page has `seen`.
    pub async fn after(&self, seen: u64) -> String {
        let mut receiver = self.0.subscribe();
        drop(tokio::time::timeout(LONGEST_WAIT, receiver.wait_for(|state| state["serial"] != seen)).await);
        self.0.borrow().to_string()
    }
}
