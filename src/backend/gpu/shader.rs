//! Declares shaders, each with the uniforms that it takes.

use bytemuck::{Pod, Zeroable};

use crate::geometry::{Shape, count};

/// A shader. A value of the type holds its uniforms, which follow the [`Header`].
pub(crate) trait Shader: Pod {
    /// Unique, so that it can key the cache of pipelines.
    const NAME: &'static str;
    const SOURCE: &'static str;
}

/// What the tests need to hold a shader's WGSL against its Rust.
#[cfg(test)]
pub(crate) struct Listing {
    pub name: &'static str,
    pub files: &'static [&'static str],
    pub source: &'static str,
    /// The name, type and offset of each uniform.
    pub fields: &'static [(&'static str, &'static str, usize)],
}

/// Declares each `Name = "file" + "snippet"… { uniforms }`, with paths from `shaders/`, and lists them in `SHADERS`.
/// The file declares `struct Name { header: Header, uniforms }`, and calls it `Params`.
macro_rules! shaders {
    ($($name:ident = $file:literal $(+ $snippet:literal)* { $($field:ident: $type:ty),* $(,)? })*) => {
        $(
            #[repr(C)]
            #[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
            struct $name { $($field: $type,)* }

            impl $crate::backend::gpu::shader::Shader for $name {
                const NAME: &'static str = concat!(module_path!(), "::", stringify!($name));
                const SOURCE: &'static str = concat!(
                    include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/shaders/shared/common.wgsl")),
                    $(include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/shaders/", $snippet, ".wgsl")),)*
                    include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/shaders/", $file, ".wgsl")),
                );
            }
        )*

        #[cfg(test)]
        pub(crate) const SHADERS: &[$crate::backend::gpu::shader::Listing] = &[$(
            $crate::backend::gpu::shader::Listing {
                name: stringify!($name),
                files: &["shared/common", $($snippet,)* $file],
                source: <$name as $crate::backend::gpu::shader::Shader>::SOURCE,
                fields: &[$((stringify!($field), stringify!($type), std::mem::offset_of!($name, $field)),)*],
            },
        )*];
    };
}

pub(crate) use shaders;

/// Threads in a workgroup.
pub(super) const GROUP: usize = 256;
/// `LANES` of `common.wgsl`.
pub(crate) const MOST_LANES: usize = 32;
pub(super) const MOST_PARAMS_BYTES: usize = 256;

/// `Part` of `common.wgsl`. A test holds the two layouts together.
#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub(crate) struct Part {
    pub shape: [u32; 3],
    pub skip: u32,
    pub origin: [u32; 3],
    pub count: u32,
    pub extent: [u32; 3],
    pub unused: u32,
}

impl Part {
    pub(super) fn new(shape: Shape, origin: Shape, extent: Shape, skip: usize) -> Self {
        let (reversed, count) = (|[z, y, x]: Shape| [x as u32, y as u32, z as u32], count(extent) as u32);
        Self {
            shape: reversed(shape),
            skip: skip as u32,
            origin: reversed(origin),
            count,
            extent: reversed(extent),
            unused: 0,
        }
    }

    pub(super) fn whole(shape: Shape, skip: usize) -> Self {
        Self::new(shape, [0; 3], shape, skip)
    }

    /// How many boxes of these columns, rows and slices cover it.
    pub(super) fn tiles(self, size: [usize; 3]) -> usize {
        self.extent.iter().zip(size).map(|(&length, size)| (length as usize).div_ceil(size)).product()
    }
}

/// `Header` of `common.wgsl`, which starts every shader's uniforms.
#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub(crate) struct Header {
    pub out: Part,
    pub source: Part,
    pub first_group: u32,
    pub slot: u32,
}

/// WGSL rounds a struct up to its alignment.
pub(crate) const HEADER_BYTES: usize = size_of::<Header>().next_multiple_of(16);

/// One lane's element of the array `lanes`.
pub(super) fn params_of<S: Shader>(shader: S, header: Header) -> Vec<u8> {
    const { assert!(HEADER_BYTES + size_of::<S>() <= MOST_PARAMS_BYTES, "too many uniforms; pass a table") };
    let mut params = vec![0; (HEADER_BYTES + size_of::<S>()).next_multiple_of(16)];
    params[..size_of::<Header>()].copy_from_slice(bytemuck::bytes_of(&header));
    params[HEADER_BYTES..][..size_of::<S>()].copy_from_slice(bytemuck::bytes_of(&shader));
    params
}
