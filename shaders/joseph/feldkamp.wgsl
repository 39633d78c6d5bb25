// Adds a table of filtered cone views to a piece of the image, eight voxels to a thread, as Feldkamp, Davis and Kress do.
// Entry (j, k) has the bins j − 2 and j − 1 of the rows k − 2 and k − 1 from `first_row`.

struct Feldkamp {
    header: Header,
    // The least and the greatest k. The detector's first and last row go on for ever.
    ends: vec2f,
    first_row: u32,
}

alias Params = Feldkamp;

fn four_voxels(places: vec4f, start: u32, weights: vec2f) -> vec4f {
    let place = clamp(places, params.ends.xxxx, params.ends.yyyy);
    let rays = entries(start + vec4u(place) * (params.header.source.extent.x * params.header.source.extent.y));
    let below = fma(rays[1], weights.yyyy, rays[0] * weights.x);
    return fma(fract(place), fma(rays[3], weights.yyyy, fma(rays[2], weights.xxxx, -below)), below);
}

@compute @workgroup_size(GROUP)
fn main(thread: Thread) {
    begin(thread);
    let out = params.header.out;
    let part = params.header.source;
    let voxel = out.origin + tile_corner(out, vec3u(16u, 16u, 8u), thread) + in_square(thread);
    if !holds(out, voxel) {
        return;
    }
    let column = centred(out, voxel.xy);
    let level = vec4f(scan.beam.center_row - f32(params.first_row) + 2.0);
    var sums = mat2x4f();
    for (var view = part.origin.y; view < part.origin.y + part.extent.y; view++) {
        let heights = f32(voxel.z) + FOUR - source_slice(view);
        let fall = fall_of(view, column);
        let across = clamp(fall.bin + 2.0, 0.0, f32(part.extent.x - 1u));
        let weights = vec2f(1.0 - fract(across), fract(across)) * nearness_squared(fall);
        let spacing = vec4f(fall.nearness / scan.beam.tangent_per_bin);
        let start = address(part, vec3u(u32(across), view, 0u));
        sums[0] += four_voxels(fma(heights, spacing, level), start, weights);
        sums[1] += four_voxels(fma(heights + 4.0, spacing, level), start, weights);
    }
    add_upwards(voxel, sums[0]);
    add_upwards(voxel + vec3u(0u, 0u, 4u), sums[1]);
}
