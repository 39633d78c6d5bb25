//! The number types that files store.

use half::f16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Sample {
    U8,
    U16,
    U32,
    U64,
    I8,
    I16,
    I32,
    I64,
    F16,
    F32,
    F64,
}

impl Sample {
    /// From NumPy's letter (`u`, `i` or `f`) and the size in bytes.
    pub fn new(kind: char, size: usize) -> Option<Self> {
        Some(match (kind, size) {
            ('u', 1) => Self::U8,
            ('u', 2) => Self::U16,
            ('u', 4) => Self::U32,
            ('u', 8) => Self::U64,
            ('i', 1) => Self::I8,
            ('i', 2) => Self::I16,
            ('i', 4) => Self::I32,
            ('i', 8) => Self::I64,
            ('f', 2) => Self::F16,
            ('f', 4) => Self::F32,
            ('f', 8) => Self::F64,
            _ => return None,
        })
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::U8 => "u8",
            Self::U16 => "u16",
            Self::U32 => "u32",
            Self::U64 => "u64",
            Self::I8 => "i8",
            Self::I16 => "i16",
            Self::I32 => "i32",
            Self::I64 => "i64",
            Self::F16 => "f16",
            Self::F32 => "f32",
            Self::F64 => "f64",
        }
    }

    /// In bytes.
    pub fn size(self) -> usize {
        match self {
            Self::U8 | Self::I8 => 1,
            Self::U16 | Self::I16 | Self::F16 => 2,
            Self::U32 | Self::I32 | Self::F32 => 4,
            Self::U64 | Self::I64 | Self::F64 => 8,
        }
    }

    /// For the two types that results are scaled to.
    pub fn largest_unsigned(self) -> Option<f64> {
        match self {
            Self::U8 => Some(u8::MAX.into()),
            Self::U16 => Some(u16::MAX.into()),
            _ => None,
        }
    }

    /// NumPy's name for it, little-endian.
    pub fn type_code(self) -> String {
        format!("{}{}{}", if self.size() == 1 { '|' } else { '<' }, &self.name()[..1], self.size())
    }

    /// From such a name, in either byte order.
    pub fn from_type_code(code: &str) -> Option<Self> {
        let mut letters = code.trim_start_matches(['<', '>', '|', '=']).chars();
        match (letters.next()?, letters.as_str().parse().ok()?) {
            ('b', 1) => Some(Self::U8),
            (kind, size) => Self::new(kind, size),
        }
    }

    /// Appends the numbers that `bytes` hold to `values`.
    pub fn decode<T: Real>(self, bytes: &[u8], big_endian: bool, values: &mut Vec<T>) {
        macro_rules! extend {
            ($stored:ty, $widen:expr) => {{
                let samples = bytes.as_chunks().0.iter();
                if big_endian {
                    values.extend(samples.map(|&sample| T::nearest($widen(<$stored>::from_be_bytes(sample)))))
                } else {
                    values.extend(samples.map(|&sample| T::nearest($widen(<$stored>::from_le_bytes(sample)))))
                }
            }};
        }
        match self {
            Self::U8 => extend!(u8, f64::from),
            Self::U16 => extend!(u16, f64::from),
            Self::U32 => extend!(u32, f64::from),
            Self::U64 => extend!(u64, |value| value as f64),
            Self::I8 => extend!(i8, f64::from),
            Self::I16 => extend!(i16, f64::from),
            Self::I32 => extend!(i32, f64::from),
            Self::I64 => extend!(i64, |value| value as f64),
            Self::F16 => extend!(f16, f64::from),
            Self::F32 => extend!(f32, f64::from),
            Self::F64 => extend!(f64, f64::from),
        }
    }
}

/// What samples are read as: `f32` for images and `f64` for angles.
pub(super) trait Real {
    fn nearest(value: f64) -> Self;
}

impl Real for f32 {
    fn nearest(value: f64) -> Self {
        value as f32
    }
}

impl Real for f64 {
    fn nearest(value: f64) -> Self {
        value
    }
}
