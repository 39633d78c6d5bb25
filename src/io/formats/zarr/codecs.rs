//! Blosc and Zstandard for `zarrs`, from the codecs of `rust-hdf5`, which need no C++ compiler and bound their output.

use std::any::Any;
use std::borrow::Cow;
use std::sync::{Arc, Once};

use rust_hdf5::format::messages::filter::{
    BloscCompressor, BloscShuffle, FILTER_BLOSC, FILTER_ZSTD, blosc_compress_ctx, reverse_filters_masked_bounded,
};
use rust_hdf5::{Filter, FilterPipeline};
use serde_json::{Value, json};
use zarrs::array::codec::api::{
    CodecRuntimePluginV2, CodecRuntimePluginV3, PartialDecoderCapability, PartialEncoderCapability, register_codec_v2,
    register_codec_v3,
};
use zarrs::array::{
    ArrayBytesRaw, BytesRepresentation, BytesToBytesCodecTraits, Codec, CodecError, CodecMetadataOptions, CodecOptions,
    CodecTraits, RecommendedConcurrency,
};
use zarrs::metadata::Configuration;
use zarrs::plugin::{ExtensionName, ZarrVersion};

use super::MAX_PACKED_BYTES;

/// Both streams describe themselves, so the settings in an array's header are not needed.
#[derive(Clone, Copy, Debug)]
struct Packer {
    name: &'static str,
    filter: u16,
    /// The bytes in a value, if it is to write.
    width: Option<usize>,
}

/// Blosc's own header, by which a chunk that does not shrink grows.
const BLOSC_OVERHEAD: usize = 16;

/// The compressor of results, as an array's header names it, and its codec for values of so many bytes.
pub(super) fn for_results(width: usize) -> (Value, Arc<dyn BytesToBytesCodecTraits>) {
    let named = json!({"id": "blosc", "cname": "lz4", "clevel": 5, "shuffle": 1, "blocksize": 0});
    (named, Arc::new(Packer { name: "blosc", filter: FILTER_BLOSC, width: Some(width) }))
}

pub(super) fn register() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        for (name, filter) in [("blosc", FILTER_BLOSC), ("zstd", FILTER_ZSTD)] {
            let packer = Packer { name, filter, width: None };
            let is_named = move |name: &str| name.trim_start_matches("numcodecs.") == packer.name;
            let create = move || Ok(Codec::BytesToBytes(Arc::new(packer)));
            register_codec_v2(CodecRuntimePluginV2::new(is_named, move |_| create()));
            register_codec_v3(CodecRuntimePluginV3::new(is_named, move |_| create()));
        }
    });
}

impl ExtensionName for Packer {
    fn name(&self, _: ZarrVersion) -> Option<Cow<'static, str>> {
        Some(self.name.into())
    }
}

impl CodecTraits for Packer {
    fn as_any(&self) -> &dyn Any {
        self
    }

    fn configuration(&self, _: ZarrVersion, _: &CodecMetadataOptions) -> Option<Configuration> {
        Some(Configuration::default())
    }

    fn partial_decoder_capability(&self) -> PartialDecoderCapability {
        PartialDecoderCapability { partial_read: false, partial_decode: false }
    }

    fn partial_encoder_capability(&self) -> PartialEncoderCapability {
        PartialEncoderCapability { partial_encode: false }
    }
}

impl BytesToBytesCodecTraits for Packer {
    fn into_dyn(self: Arc<Self>) -> Arc<dyn BytesToBytesCodecTraits> {
        self
    }

    fn recommended_concurrency(&self, _: &BytesRepresentation) -> Result<RecommendedConcurrency, CodecError> {
        Ok(RecommendedConcurrency::new_maximum(1))
    }

    fn encoded_representation(&self, _: &BytesRepresentation) -> BytesRepresentation {
        BytesRepresentation::UnboundedSize
    }

    fn encode<'a>(&self, bytes: ArrayBytesRaw<'a>, _: &CodecOptions) -> Result<ArrayBytesRaw<'a>, CodecError> {
        let width = self.width.ok_or_else(|| CodecError::Other(format!("{} is only read", self.name)))?;
        let packed = blosc_compress_ctx(
            5,
            BloscShuffle::Byte,
            width,
            &bytes,
            bytes.len() + BLOSC_OVERHEAD,
            BloscCompressor::Lz4,
            1,
        );
        packed.map(Cow::Owned).map_err(|error| CodecError::Other(error.to_string()))
    }

    fn decode<'a>(
        &self,
        packed: ArrayBytesRaw<'a>,
        unpacked: &BytesRepresentation,
        _: &CodecOptions,
    ) -> Result<ArrayBytesRaw<'a>, CodecError> {
        let filters = vec![Filter { id: self.filter, flags: 0, cd_values: Vec::new(), name: None }];
        let most = unpacked.size().unwrap_or(MAX_PACKED_BYTES).min(MAX_PACKED_BYTES) as usize;
        let bytes = reverse_filters_masked_bounded(&FilterPipeline { filters }, &packed, 0, most);
        bytes.map(Cow::Owned).map_err(|error| CodecError::Other(error.to_string()))
    }
}
