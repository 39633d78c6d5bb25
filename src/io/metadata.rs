//! What a result records beside its values. `docs/results.md` gives the format.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::base::units::length_unit;

/// The name under which each kind of file holds the record.
pub(super) const KEY: &str = "tomogrid";
const FORMAT: u64 = 1;

/// The edge of a voxel.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct VoxelSize {
    pub length: f64,
    pub unit: Option<String>,
}

impl VoxelSize {
    /// `None` unless its own unit is known too.
    pub(super) fn in_units_of(&self, metres: f64) -> Option<f64> {
        Some(self.length * length_unit(self.unit.as_deref()?)?.1 / metres)
    }

    /// The same size in another unit, if its own is known.
    pub(super) fn converted(&self, unit: &str) -> Self {
        let Some(length) = length_unit(unit).and_then(|unit| self.in_units_of(unit.1)) else { return self.clone() };
        // A product of decimals ends in a tail of rounding.
        Self { length: format!("{length:.14e}").parse().unwrap_or(length), unit: Some(unit.into()) }
    }
}

/// An automatic penalty, in terms that hold for a series of scans. No sharpness is in it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Strength {
    /// λ over `noise`.
    pub lambda: f64,
    /// ρ over the scan's contrast.
    pub rho: f64,
    /// The size of the scan's noise, projected back.
    pub noise: f64,
}

/// How a result was made.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Origin {
    pub version: String,
    /// `None` for a scan in memory.
    pub input: Option<String>,
    /// The checksum by which the scan is known.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub scan: Option<String>,
    /// The automatic λ and ρ, relative to the scan's noise and contrast.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub strength: Option<Strength>,
    /// The flags that were given, and those that repeat the job with nothing left automatic.
    pub given: BTreeMap<String, Value>,
    pub settings: BTreeMap<String, Value>,
}

/// What tomogrid wrote a file as. One never takes the other's place unasked.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Product {
    Reconstruction,
    /// Any other array, such as a phantom or its projections.
    Array,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Metadata {
    /// `None` if another program wrote it.
    pub product: Option<Product>,
    /// Of the edge along the columns, if the edges differ.
    pub voxel: Option<VoxelSize>,
    /// The edges along the slices and the rows over that one, unless a voxel is a cube.
    pub stretch: Option<[f64; 2]>,
    /// Another program's line from stored numbers to values: the value of 0, and the step to the next.
    pub calibration: Option<[f64; 2]>,
    /// The values that 0 and the largest integer stand for.
    pub range: Option<[f64; 2]>,
    pub origin: Option<Origin>,
}

impl Metadata {
    /// Takes a voxel's edges from a format's own fields, unless the record has given them. An unknown edge is taken to be the last.
    pub(super) fn take_edges(&mut self, [z, y, x]: [Option<f64>; 3], unit: Option<String>) {
        let known = |edge: Option<f64>| edge.filter(|edge| edge.is_normal()).map(f64::abs);
        if let (None, Some(length)) = (&self.voxel, known(x)) {
            let stretch = [z, y].map(|edge| known(edge).map_or(1.0, |edge| edge / length));
            self.stretch = stretch.iter().any(|ratio| (ratio - 1.0).abs() > 1e-4).then_some(stretch);
            self.voxel = Some(VoxelSize { length, unit });
        }
    }

    /// `None` if it holds nothing that the formats lack a field for.
    pub(super) fn record(&self) -> Option<Value> {
        let mut record = match &self.origin {
            Some(origin) => json!(origin),
            None if self.product == Some(Product::Array) => json!({"array": true}),
            None => self.range.map(|_| json!({}))?,
        };
        (record["format"], record["range"]) = (json!(FORMAT), json!(self.range));
        record["voxel_size"] = json!(self.voxel.as_ref().map(|voxel| voxel.length));
        record["unit"] = json!(self.voxel.as_ref().and_then(|voxel| voxel.unit.as_ref()));
        // A header's bytes must not depend on whether a dependency asks `serde_json` to preserve order.
        record.sort_all_objects();
        Some(record)
    }

    /// The record as one line that any header can hold: printable ASCII, without the `=` at which readers split.
    pub(super) fn line(&self) -> Option<String> {
        Some(escaped(&self.record()?.to_string()).replace('=', "\\u003D"))
    }

    /// A damaged record is no reason to refuse the values.
    pub(super) fn from_record(record: &Value) -> Self {
        if record["format"].as_u64().is_none_or(|format| format > FORMAT) {
            return Self::default();
        }
        let (length, unit) = (record["voxel_size"].as_f64(), record["unit"].as_str().map(String::from));
        Self {
            product: Some(if record["array"] == true { Product::Array } else { Product::Reconstruction }),
            voxel: length.filter(|&length| length > 0.0).map(|length| VoxelSize { length, unit }),
            range: Deserialize::deserialize(&record["range"]).ok(),
            origin: Origin::deserialize(record).ok(),
            ..Self::default()
        }
    }

    /// From the first line of a header that has the key, this `separator` and a record.
    pub(super) fn find(header: &str, separator: &str) -> Self {
        let line = header.lines().find_map(|line| line.strip_prefix(KEY)?.strip_prefix(separator));
        Self::from_record(&line.and_then(|line| serde_json::from_str(line).ok()).unwrap_or_default())
    }
}

/// With the escapes that JSON and Java share in place of all but printable ASCII.
pub(super) fn escaped(text: &str) -> String {
    let spelled = |code: u16| match u8::try_from(code) {
        Ok(byte @ b' '..=b'~') => char::from(byte).to_string(),
        _ => format!("\\u{code:04X}"),
    };
    text.encode_utf16().map(spelled).collect()
}
