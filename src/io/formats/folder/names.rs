//! File names, as text.

use std::path::Path;

pub(in crate::io) fn name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into()
}

pub(in crate::io) fn stem(path: &Path) -> String {
    path.file_stem().unwrap_or_default().to_string_lossy().into()
}

/// As many items as fit in a message.
pub(in crate::io) fn abridged(items: impl IntoIterator<Item = String>) -> String {
    const SHOWN: usize = 6;
    let items = Vec::from_iter(items);
    match items.len().saturating_sub(SHOWN) {
        0 => items.join(", "),
        more => format!("{} and {more} more", items[..SHOWN].join(", ")),
    }
}
