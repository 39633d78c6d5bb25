//! Where a device's time goes.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use super::observer::lock;

/// Seconds by name. Its clones share them.
#[derive(Clone, Default)]
pub(crate) struct Profile(Arc<Mutex<BTreeMap<&'static str, f64>>>);

impl Profile {
    #[cfg(feature = "gpu")]
    pub fn add(&self, name: &'static str, seconds: f64) {
        *lock(&self.0).entry(name).or_default() += seconds;
    }

    /// The largest first.
    pub fn seconds(&self) -> Vec<(String, f64)> {
        let mut all = Vec::from_iter(lock(&self.0).iter().map(|(&name, &seconds)| (name.into(), seconds)));
        all.sort_by(|a, b| b.1.total_cmp(&a.1));
        all
    }
}
