// The table of a scan. The host supplies the sines, because WGSL's may be coarse.

// Where a fan or cone has its source and its detector.
struct Beam {
    source_to_axis: f32,
    // A pixel's pitch over the detector's distance.
    tangent_per_bin: f32,
    // The bin and the row that face the source, and the slice that is level with it.
    center: f32,
    center_row: f32,
    source_slice: f32,
    // Of a slice, over the width of a voxel. It is 0 for a fan, whose rays do not climb.
    thickness: f32,
    views: f32,
    unused: f32,
}

struct Scan {
    beam: Beam,
    // Parallel: where the middle bin's ray meets the middle line, how far that moves for a bin and for a line, and the
    // length of a step, which is negative if the lines are columns.
    // Fan or cone: the sine and the cosine, and two bins. Rays step from column to column between those, or outside them
    // if the greater comes first. As whole numbers they make both directions, and the CPU, decide alike.
    // After all those come the views' heights.
    views: array<vec4f>,
}

// The slice that is level with a view's source.
fn source_slice(view: u32) -> f32 {
    return scan.beam.source_slice + scan.views[u32(scan.beam.views) + view].x;
}

// How the rays of a bin cross the grid, seen from above. They step from line to line, where a line is a row, or a column if
// the path is `steep`. Lines and positions count from the grid's middle.
struct Path {
    steep: bool,
    crossing: f32,
    slope: f32,
    // The height between the rays of neighbouring detector rows at the middle line, and its growth per line.
    rise: f32,
    rise_per_line: f32,
}

fn parallel_path(view: u32, bin: u32, bins: u32) -> Path {
    let walk = scan.views[view];
    return Path(walk.w < 0.0, fma(f32(bin) - 0.5 * f32(bins - 1u), walk.y, walk.x), walk.z, 0.0, 0.0);
}

fn divergent_path(index: u32, bin: u32) -> Path {
    let view = scan.views[index];
    let beam = scan.beam;
    let tangent = (f32(bin) - beam.center) * beam.tangent_per_bin;
    let steep = ((f32(bin) >= view.z) != (f32(bin) >= view.w)) != (view.z > view.w);
    let way = vec2f(tangent * view.y - view.x, -view.y - tangent * view.x);
    let along = select(way, way.yx, steep);
    // From the ray's distance to the axis, since the source's own position may be too large to subtract.
    let crossing = select(-1.0, 1.0, steep) * beam.source_to_axis * tangent / along.y;
    let rise_per_line = beam.tangent_per_bin / along.y;
    let source_line = beam.source_to_axis * select(view.y, view.x, steep);
    return Path(steep, crossing, along.x / along.y, -source_line * rise_per_line, rise_per_line);
}

// The length of a step of one detector row's ray.
fn step_length(path: Path, row: f32) -> f32 {
    return length(vec3f(1.0, path.slope, (row - scan.beam.center_row) * path.rise_per_line * scan.beam.thickness));
}
