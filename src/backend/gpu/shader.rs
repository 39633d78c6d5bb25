//! Declares shaders, each with the uniforms that it takes.

use bytemuck::{Pod, Zeroable};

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
/// The file declares `struct Name { header: Header, uniforms }`, and binds it at 0 as `params`.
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
        pub(super) const SHADERS: &[$crate::backend::gpu::shader::Listing] = &[$(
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

/// `Part` of `common.wgsl`. A test holds the two layouts together.
#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub(crate) struct Part {
    pub shape: [u32; 3],
    pub skip: u32,
    pub origin: [u32; 3],
    pub count: u32,
    pub extent: [u32; 3],
    pub first: u32,
}

/// `Header` of `common.wgsl`, which starts every shader's uniforms.
#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub(crate) struct Header {
    pub out: Part,
    pub source: Part,
    pub batch: u32,
    pub slot: u32,
}

/// WGSL rounds a struct up to its alignment.
pub(crate) const HEADER_BYTES: usize = size_of::<Header>().next_multiple_of(16);
