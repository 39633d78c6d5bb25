//! Options as given, as the scan's file completes them, and as resolved, and the report that records them.

pub(crate) mod angles;
pub(crate) mod course;
pub(crate) mod layout;
pub(crate) mod options;
pub(crate) mod report;
pub(crate) mod resolved;
pub(crate) mod stated;
