//! TIFF images and stacks.

pub(in crate::io) mod description;
mod first_tags;
mod layout;
mod page;
mod read;

pub(in crate::io) use layout::Layout;
pub(in crate::io) use read::open;

/// Classic TIFF and BigTIFF, in both byte orders.
pub(in crate::io) const SIGNATURES: [&[u8]; 4] = [b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"];
