//! The types of the settings, and how each is read from text and written to a report.

use std::ops::Range;
use std::path::PathBuf;

use serde_json::{Value as Json, json};

use crate::base::choices::*;
use crate::base::error::Error;

/// Where the view angles come from.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Angles {
    /// Equally spaced from a start to an end, which is left out unless `endpoint` is set.
    Range(f64, f64),
    /// A text or NPY file with one angle per view.
    File(PathBuf),
    /// One angle per view.
    List(Vec<f64>),
}

/// How each view is moved before it is used. Shifts are in columns and rows, after any transposing.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Align {
    /// By the shifts that the scan's file records. If it has none, by the drift and jitter that the data prove.
    Stored,
    /// Not at all.
    Off,
    /// By shifts that are found from the data, along with the axis and its tilt.
    Auto,
    /// By the shifts in a text file.
    File(PathBuf),
    /// By one shift for each view.
    List(Vec<[f64; 2]>),
}

/// Where the rotation axis falls on the detector.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Center {
    /// Found from the data.
    Auto,
    /// The middle of the detector.
    Middle,
    /// This bin, counted before any binning.
    Bin(f64),
}

/// How far the rotation axis tilts within the detector's plane.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Tilt {
    /// Found from the data.
    Auto,
    /// Taken to be upright.
    Off,
    /// Positive if the axis moves to higher bins as the rows rise.
    Degrees(f64),
}

impl Tilt {
    /// An upright axis needs no turning.
    pub(crate) fn of(degrees: f64) -> Self {
        if degrees == 0.0 { Self::Off } else { Self::Degrees(degrees) }
    }

    /// `None` unless a tilt is given.
    pub(crate) fn degrees(self) -> Option<f64> {
        if let Self::Degrees(degrees) = self { Some(degrees).filter(|&degrees| degrees != 0.0) } else { None }
    }
}

/// How far a cone's detector is turned out of its plane.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Slant {
    /// Found from the data, along with the row that faces the source.
    Auto,
    /// Taken to face the source.
    Off,
    /// From bin to bin, and from row to row. Positive if the higher ones are further from the source.
    Degrees([f64; 2]),
}

impl Slant {
    /// `None` unless a slant is given.
    pub(crate) fn degrees(self) -> Option<[f64; 2]> {
        if let Self::Degrees(degrees) = self { Some(degrees).filter(|&degrees| degrees != [0.0; 2]) } else { None }
    }
}

impl Value for Slant {
    fn parse(text: &str, _: &str) -> Result<Self, String> {
        match text {
            "auto" => Ok(Self::Auto),
            "off" => Ok(Self::Off),
            _ => pair(text)
                .map(|both| Self::Degrees(both.into()))
                .ok_or_else(|| "expected auto, off or two angles, such as 2:0".into()),
        }
    }

    fn json(&self) -> Json {
        match self {
            Self::Auto => json!("auto"),
            Self::Off => json!("off"),
            Self::Degrees(degrees) => degrees.json(),
        }
    }
}

/// The least value of the result.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum LowerBound {
    /// 0 where the data allow it, and else none.
    Auto,
    /// There is none.
    None,
    /// This one always holds.
    Value(f64),
}

impl LowerBound {
    /// The bound, as long as the data have not ruled an automatic one out.
    pub fn value(self) -> Option<f64> {
        match self {
            Self::Auto => Some(0.0),
            Self::None => None,
            Self::Value(value) => Some(value),
        }
    }
}

impl Value for LowerBound {
    fn parse(text: &str, _: &str) -> Result<Self, String> {
        match text {
            "auto" => Ok(Self::Auto),
            "none" => Ok(Self::None),
            _ => text.parse().map(Self::Value).map_err(|_| "expected auto, none or a number".into()),
        }
    }

    fn json(&self) -> Json {
        match self {
            Self::Auto => json!("auto"),
            Self::None => json!("none"),
            Self::Value(value) => json!(value),
        }
    }
}

/// The correction for a beam that hardens on its way through the object.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum BeamHardening {
    /// None.
    Off,
    /// The curve that the data prove, if they prove one.
    Auto,
    /// Each line integral p becomes p + X·p², with this X.
    Strength(f64),
    /// A curve as a job records it: the thickest ray, and the amounts of its four terms.
    Curve([f64; 5]),
}

/// As a flag takes it.
pub(super) fn text_of(value: &Json) -> String {
    value.as_str().map_or_else(|| value.to_string(), String::from)
}

pub(super) trait Value: Sized {
    /// The error says what was expected. `unset` is the word that stands for `None`.
    fn parse(text: &str, unset: &str) -> Result<Self, String>;
    fn json(&self) -> Json;
}

macro_rules! from_str {
    ($($type:ty => $complaint:expr,)*) => {$(
        impl Value for $type {
            fn parse(text: &str, _: &str) -> Result<Self, String> {
                text.parse().map_err($complaint)
            }

            fn json(&self) -> Json {
                json!(self)
            }
        }
    )*};
    ($($choice:ty),*) => { from_str! { $($choice => |error: Error| error.to_string(),)* } };
}

from_str! {
    f64 => |_| "expected a number".into(),
    usize => |_| "expected a whole number, 0 or more".into(),
    bool => |_| "expected true or false".into(),
    String => |_| String::new(),
}
from_str!(
    AngleUnit,
    AxisDirection,
    Backend,
    BeamShape,
    CoarseModel,
    Coupling,
    DataTerm,
    Dtype,
    Filter,
    Guard,
    InputKind,
    Order,
    ProjectorModel,
    Regularizer,
    Solver,
    Switch
);

impl<T: Value> Value for Option<T> {
    fn parse(text: &str, unset: &str) -> Result<Self, String> {
        if text == unset { Ok(None) } else { T::parse(text, unset).map(Some) }
    }

    fn json(&self) -> Json {
        self.as_ref().map_or(Json::Null, T::json)
    }
}

impl Value for PathBuf {
    fn parse(text: &str, _: &str) -> Result<Self, String> {
        Ok(text.into())
    }

    fn json(&self) -> Json {
        json!(self.to_string_lossy())
    }
}

fn pair<T: std::str::FromStr>(text: &str) -> Option<(T, T)> {
    let (start, end) = text.split_once(':')?;
    Some((start.trim().parse().ok()?, end.trim().parse().ok()?))
}

impl Value for Range<usize> {
    fn parse(text: &str, _: &str) -> Result<Self, String> {
        pair(text).map(|(start, end)| start..end).ok_or_else(|| "expected A:B, such as 10:20 for rows 10 to 19".into())
    }

    fn json(&self) -> Json {
        json!(format!("{}:{}", self.start, self.end))
    }
}

impl Value for [Range<usize>; 2] {
    fn parse(text: &str, unset: &str) -> Result<Self, String> {
        let both = |(rows, columns)| Some([Range::parse(rows, unset).ok()?, Range::parse(columns, unset).ok()?]);
        text.split_once(',').and_then(both).ok_or_else(|| "expected Y0:Y1,X0:X1, such as 100:400,50:450".into())
    }

    fn json(&self) -> Json {
        json!(format!("{}:{},{}:{}", self[0].start, self[0].end, self[1].start, self[1].end))
    }
}

impl Value for [f64; 2] {
    fn parse(text: &str, _: &str) -> Result<Self, String> {
        pair(text).map(Into::into).ok_or_else(|| "expected auto or A:B, such as 0:0.02".into())
    }

    fn json(&self) -> Json {
        json!(format!("{}:{}", self[0], self[1]))
    }
}

impl Value for Angles {
    fn parse(text: &str, _: &str) -> Result<Self, String> {
        match pair(text) {
            Some((start, end)) => Ok(Self::Range(start, end)),
            None if std::path::Path::new(text).exists() => Ok(Self::File(text.into())),
            None => serde_json::from_str(text)
                .map(Self::List)
                .map_err(|_| "expected START:END, such as 0:180, or a file that exists".into()),
        }
    }

    fn json(&self) -> Json {
        match self {
            Self::Range(start, end) => json!(format!("{start}:{end}")),
            Self::File(path) => path.json(),
            Self::List(angles) => json!(angles),
        }
    }
}

impl Value for Align {
    fn parse(text: &str, _: &str) -> Result<Self, String> {
        match text {
            "stored" => Ok(Self::Stored),
            "off" => Ok(Self::Off),
            "auto" => Ok(Self::Auto),
            _ if std::path::Path::new(text).exists() => Ok(Self::File(text.into())),
            _ => serde_json::from_str(text)
                .map(Self::List)
                .map_err(|_| "expected stored, off, auto or a file that exists".into()),
        }
    }

    fn json(&self) -> Json {
        match self {
            Self::Stored => json!("stored"),
            Self::Off => json!("off"),
            Self::Auto => json!("auto"),
            Self::File(path) => path.json(),
            Self::List(shifts) => json!(shifts),
        }
    }
}

impl Value for Center {
    fn parse(text: &str, _: &str) -> Result<Self, String> {
        match text {
            "auto" => Ok(Self::Auto),
            "middle" => Ok(Self::Middle),
            _ => text.parse().map(Self::Bin).map_err(|_| "expected auto, middle or the number of a bin".into()),
        }
    }

    fn json(&self) -> Json {
        match self {
            Self::Auto => json!("auto"),
            Self::Middle => json!("middle"),
            Self::Bin(bin) => json!(bin),
        }
    }
}

impl Value for Tilt {
    fn parse(text: &str, _: &str) -> Result<Self, String> {
        match text {
            "auto" => Ok(Self::Auto),
            "off" => Ok(Self::Off),
            _ => text.parse().map(Self::Degrees).map_err(|_| "expected auto, off or a number".into()),
        }
    }

    fn json(&self) -> Json {
        match self {
            Self::Auto => json!("auto"),
            Self::Off => json!("off"),
            Self::Degrees(degrees) => json!(degrees),
        }
    }
}

impl Value for BeamHardening {
    fn parse(text: &str, _: &str) -> Result<Self, String> {
        match text {
            "auto" => Ok(Self::Auto),
            "off" => Ok(Self::Off),
            _ if let Ok(curve) = serde_json::from_str(text) => Ok(Self::Curve(curve)),
            _ => text.parse().map(Self::Strength).map_err(|_| "expected auto, off or a number".into()),
        }
    }

    fn json(&self) -> Json {
        match self {
            Self::Auto => json!("auto"),
            Self::Off => json!("off"),
            Self::Strength(strength) => json!(strength),
            Self::Curve(curve) => json!(curve),
        }
    }
}

/// A number of bytes, such as `500M` or `8G`.
impl Value for u64 {
    fn parse(text: &str, _: &str) -> Result<Self, String> {
        let text = text.trim().to_uppercase();
        let text = text.trim_end_matches('B').trim_end_matches('I');
        let power = text.chars().last().and_then(|unit| "KMGT".find(unit)).map_or(0, |index| index + 1);
        match text[..text.len() - power.min(1)].trim().parse::<f64>() {
            Ok(number) if number > 0.0 && number.is_finite() => Ok((number * 1024f64.powi(power as i32)) as u64),
            _ => Err("expected a size such as 500M or 8G".into()),
        }
    }

    fn json(&self) -> Json {
        json!(self)
    }
}
