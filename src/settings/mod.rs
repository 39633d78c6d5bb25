//! Options as given and as resolved, and the report that records them.

pub(crate) mod angles;
pub(crate) mod layout;
pub(crate) mod options;
pub(crate) mod report;
pub(crate) mod resolved;
