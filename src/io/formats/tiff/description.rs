//! The text in which ImageJ, OME and tifffile record the axes of a stack.

use crate::io::contents::Contents;
use crate::io::metadata::{KEY, Metadata, VoxelSize, escaped};
use crate::io::text::unit_name;

/// The axes before the rows and columns: none for an image, or for a text of another kind.
pub(in crate::io) fn stack_axes(description: &str, width: usize) -> Vec<u64> {
    if description.contains("<OME")
        && let Ok(document) = roxmltree::Document::parse(description)
    {
        let pixels = document.descendants().find(|node| node.tag_name().name() == "Pixels");
        let sizes = ["SizeT", "SizeZ", "SizeC"].into_iter().filter_map(|name| pixels?.attribute(name)?.parse().ok());
        // The planes of one series may lie in several files, so only a grid is worth reporting.
        return Some(Vec::from_iter(sizes.filter(|&size: &u64| size > 1)))
            .filter(|axes| axes.len() > 1)
            .unwrap_or_default();
    }
    if description.starts_with("ImageJ=") {
        let number = |key: &str| description.lines().find_map(|line| line.strip_prefix(key)?.trim().parse().ok());
        let axes: Vec<u64> = ["frames=", "slices=", "channels="].into_iter().filter_map(number).collect();
        return match number("images=") {
            Some(images) if images != frame_count(&axes) => vec![images],
            _ => axes,
        };
    }
    let json: serde_json::Value = serde_json::from_str(description).unwrap_or_default();
    let mut axes: Vec<u64> = serde_json::from_value(json["shape"].clone()).unwrap_or_default();
    // The samples of each pixel.
    axes.pop_if(|last| *last <= 4 && *last != width as u64);
    axes.truncate(axes.len().saturating_sub(2));
    axes
}

pub(super) fn frame_count(axes: &[u64]) -> u64 {
    axes.iter().fold(1, |count, &axis| count.saturating_mul(axis))
}

/// In nanometres if it is too small for the fraction in a resolution tag.
pub(super) fn stated_voxel(contents: &Contents) -> Option<VoxelSize> {
    contents
        .metadata
        .voxel
        .as_ref()
        .map(|voxel| if voxel.length < 1e-9 { voxel.converted("nm") } else { voxel.clone() })
}

/// ImageJ takes the unit and the slice spacing from here, and the pixel size from the resolution tags.
pub(super) fn for_imagej(contents: &Contents) -> String {
    let mut text = String::from("ImageJ=1.11a\n");
    if let [slices, _, _] = contents.shape[..] {
        text += &format!("images={slices}\nslices={slices}\n");
    }
    if let [volumes, slices, _, _] = contents.shape[..] {
        text += &format!("images={}\nslices={slices}\nframes={volumes}\nhyperstack=true\n", volumes * slices);
    }
    if let Some((low, step)) = contents.scale() {
        // A straight line from the integers to the values.
        text += &format!("cf=0\nc0={low:e}\nc1={step:e}\nvunit=Gray Value\n");
    }
    if let Some(VoxelSize { length, unit }) = &stated_voxel(contents) {
        if let Some(unit) = unit {
            text += &format!("unit={}\n", escaped(&unit.replace(['\u{b5}', '\u{3bc}'], "u")));
        }
        text += &format!("spacing={length}\n");
    }
    text + &contents.metadata.line().map_or_else(String::new, |line| format!("{KEY}={line}\n"))
}

fn ome_edges(description: &str) -> Option<([Option<f64>; 3], Option<String>)> {
    let document = roxmltree::Document::parse(description).ok()?;
    let pixels = document.descendants().find(|node| node.tag_name().name() == "Pixels")?;
    // OME's lengths are micrometres unless it says otherwise.
    let unit = |axis: &str| pixels.attribute(&*format!("PhysicalSize{axis}Unit")).unwrap_or("µm");
    let edge = |axis: &str| {
        let length = pixels.attribute(&*format!("PhysicalSize{axis}"))?.parse().ok()?;
        Some(VoxelSize { length, unit: Some(unit(axis).into()) }.converted(unit("X")).length)
    };
    Some((["Z", "Y", "X"].map(edge), Some(unit("X").into())))
}

/// Without a record, OME's and ImageJ's own fields still give the voxels. `resolution` is in pixels per unit, down and across.
pub(in crate::io) fn metadata(description: &str, resolution: [Option<f64>; 2]) -> Metadata {
    let field = |key: &str| description.lines().find_map(|line| line.strip_prefix(key));
    let number = |key: &str| field(key)?.trim().parse::<f64>().ok().filter(|number| number.is_finite());
    let mut metadata = Metadata::find(description, "=");
    if let Some((edges, unit)) = ome_edges(description) {
        metadata.take_edges(edges, unit);
    } else if field("spacing=").or(field("unit=")).is_some() {
        // ImageJ escapes a unit as JSON does, and leaves out a spacing of 1.
        let unit = |key| unit_name(&serde_json::from_str::<String>(&format!("\"{}\"", field(key)?)).ok()?);
        let (across, spacing) = (unit("unit="), number("spacing=").unwrap_or(1.0));
        let in_unit_across = |length, key| {
            let own = VoxelSize { length, unit: unit(key) };
            across.as_ref().map_or(length, |across| own.converted(across).length)
        };
        let [y, x] = resolution.map(|pixels| pixels.map(f64::recip));
        let edges =
            [Some(in_unit_across(spacing, "zunit=")), y.map(|y| in_unit_across(y, "yunit=")), x.or(Some(spacing))];
        metadata.take_edges(edges, across);
    }
    // Function 0 is the straight line.
    if number("cf=") == Some(0.0) && metadata.range.is_none() {
        metadata.calibration = number("c0=").zip(number("c1=")).map(Into::into);
    }
    metadata
}
