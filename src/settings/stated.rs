//! The options of a job, with what its scan's file states filled in.

use std::ops::Deref;

use super::options::Options;
use crate::base::error::Result;

/// The shape of the beam is known, and the settings agree with each other.
#[derive(Clone)]
pub(crate) struct Stated(Options);

impl Stated {
    pub fn new(options: &Options) -> Result<Self> {
        let options = options.with_known_beam();
        options.check().map(|()| Self(options))
    }
}

impl Deref for Stated {
    type Target = Options;

    fn deref(&self) -> &Options {
        &self.0
    }
}
