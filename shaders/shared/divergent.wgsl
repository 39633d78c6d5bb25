// The rays of a fan or a cone. Positions count from the grid's middle, as (column, row).
//   tangent_per_bin: a pixel's pitch over the detector's distance.
//   center, center_row: the bin and the row that face the source.
//   source_slice: the slice that is level with the source.
//   thickness: of a slice, over the width of a voxel.
//   fan: if set, each slice has a source of its own instead, and detector row k sees slice k alone.

// The host supplies this, because WGSL's sine and cosine may be coarse.
struct View {
    sine: f32,
    cosine: f32,
    // Rays step from column to column between these bins, or outside them if the greater comes first. As whole
    // numbers they make both directions, and the CPU, decide alike.
    switches: vec2f,
}

struct Path {
    steep: bool,
    crossing: f32,
    slope: f32,
    // The height between the rays of neighbouring detector rows at the middle line, and its growth per line.
    rise: f32,
    rise_per_line: f32,
}

fn path_of(view: View, bin: u32) -> Path {
    let tangent = (f32(bin) - params.center) * params.tangent_per_bin;
    let steep = ((f32(bin) >= view.switches.x) != (f32(bin) >= view.switches.y)) != (view.switches.x > view.switches.y);
    let way = vec2f(tangent * view.cosine - view.sine, -view.cosine - tangent * view.sine);
    let along = select(way, way.yx, steep);
    // From the ray's distance to the axis, since the source's own position may be too large to subtract.
    let crossing = select(-1.0, 1.0, steep) * params.source_to_axis * tangent / along.y;
    let rise_per_line = params.tangent_per_bin / along.y;
    let source_line = params.source_to_axis * select(view.cosine, view.sine, steep);
    return Path(steep, crossing, along.x / along.y, -source_line * rise_per_line, rise_per_line);
}

// The length of a step, for the ray this many rows above the central one.
fn step_length(path: Path, height: f32) -> f32 {
    return length(vec3f(1.0, path.slope, height * path.rise_per_line * params.thickness));
}
