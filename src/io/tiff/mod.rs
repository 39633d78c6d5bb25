//! TIFF images and stacks.

pub(super) mod description;
mod first_tags;
mod layout;
mod page;
mod read;

pub(super) use layout::Layout;
pub(super) use read::open;

/// Classic TIFF and BigTIFF, in both byte orders.
pub(super) const SIGNATURES: [&[u8]; 4] = [b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"];
