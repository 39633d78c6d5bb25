//! Blosc and Zstandard for `zarrs`, from the decoders of `rust-hdf5`, which need no C++ compiler and bound their output.

use std::any::Any;
use std::borrow::Cow;
use std::sync::{Arc, Once};

use rust_hdf5::format::messages::filter::{FILTER_BLOSC, FILTER_ZSTD, reverse_filters_masked_bounded};
use rust_hdf5::{Filter, FilterPipeline};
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
struct Decoder {
    name: &'static str,
    filter: u16,
}

pub(super) fn register() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        for decoder in [Decoder { name: "blosc", filter: FILTER_BLOSC }, Decoder { name: "zstd", filter: FILTER_ZSTD }]
        {
            let is_named = move |name: &str| name.trim_start_matches("numcodecs.") == decoder.name;
            let create = move || Ok(Codec::BytesToBytes(Arc::new(decoder)));
            register_codec_v2(CodecRuntimePluginV2::new(is_named, move |_| create()));
            register_codec_v3(CodecRuntimePluginV3::new(is_named, move |_| create()));
        }
    });
}

impl ExtensionName for Decoder {
    fn name(&self, _: ZarrVersion) -> Option<Cow<'static, str>> {
        Some(self.name.into())
    }
}

impl CodecTraits for Decoder {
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

impl BytesToBytesCodecTraits for Decoder {
    fn into_dyn(self: Arc<Self>) -> Arc<dyn BytesToBytesCodecTraits> {
        self
    }

    fn recommended_concurrency(&self, _: &BytesRepresentation) -> Result<RecommendedConcurrency, CodecError> {
        Ok(RecommendedConcurrency::new_maximum(1))
    }

    fn encoded_representation(&self, _: &BytesRepresentation) -> BytesRepresentation {
        BytesRepresentation::UnboundedSize
    }

    fn encode<'a>(&self, _: ArrayBytesRaw<'a>, _: &CodecOptions) -> Result<ArrayBytesRaw<'a>, CodecError> {
        Err(CodecError::Other(format!("{} is only read", self.name)))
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
