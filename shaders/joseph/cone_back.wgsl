// Adds Aᵀ of a table of cone views to a piece of the image, sixteen voxels to a thread. Entry k has the rows k − 3 to k − 1
// from `first_row`. Where more than three rays reach a voxel, it takes several entries.

struct ConeBack {
    header: Header,
    first_row: u32,
}

alias Params = ConeBack;

// `tents` is where the three rays lie from a voxel, and `climb` how fast that changes with its place, both times `weight`.
fn four_voxels(places: vec4f, start: u32, weight: f32, tents: vec3f, climb: f32, before: vec4f) -> vec4f {
    let part = params.header.source;
    let place = clamp(places, vec4f(), vec4f(f32(part.extent.z - 2u)));
    let rays = entries(start + vec4u(place) * (part.extent.x * part.extent.y));
    let moved = fract(place) * climb;
    var sum = fma(saturate(weight - abs(tents.x - moved)), rays[0], before);
    sum = fma(saturate(weight - abs(tents.y - moved)), rays[1], sum);
    return fma(saturate(weight - abs(tents.z - moved)), rays[2], sum);
}

@compute @workgroup_size(GROUP)
fn main(thread: Thread) {
    begin(thread);
    let out = params.header.out;
    let part = params.header.source;
    let voxel = out.origin + tile_corner(out, vec3u(16u), thread) + in_square(thread);
    if !holds(out, voxel) {
        return;
    }
    let column = centred(out, voxel.xy);
    let level = scan.beam.center_row - f32(params.first_row) + 4.0;
    var sums = mat4x4f();
    for (var view = part.origin.y; view < part.origin.y + part.extent.y; view++) {
        let heights = f32(voxel.z) + FOUR - source_slice(view);
        let fall = fall_of(view, column);
        // Most views of a helix pass far above or below.
        let rows = vec2f(heights.x - 2.0, heights.x + 17.0) * (fall.nearness / scan.beam.tangent_per_bin);
        let margin = 4.0 * fall.nearness * max(abs(rows.x), abs(rows.y));
        if rows.x + level - margin > f32(part.extent.z) || rows.y + level + margin < 0.0 {
            continue;
        }
        let bins = bins_around(fall.bin, fall.reach);
        for (var bin = bins.x; bin < bins.y; bin++) {
            let met = meeting(view, bin, column);
            let spacing = 1.0 / met.y;
            let climb = met.x * met.y;
            let start = address(part, vec3u(bin, view, 0u));
            for (var skipped = 0.0; skipped < 2.0 * spacing; skipped += 3.0) {
                let lowest = skipped - spacing;
                let first = vec4f(level + lowest);
                let tents = (lowest + vec3f(1.0, 2.0, 3.0)) * climb;
                sums[0] = four_voxels(fma(heights, vec4f(spacing), first), start, met.x, tents, climb, sums[0]);
                sums[1] = four_voxels(fma(heights + 4.0, vec4f(spacing), first), start, met.x, tents, climb, sums[1]);
                sums[2] = four_voxels(fma(heights + 8.0, vec4f(spacing), first), start, met.x, tents, climb, sums[2]);
                sums[3] = four_voxels(fma(heights + 12.0, vec4f(spacing), first), start, met.x, tents, climb, sums[3]);
            }
        }
    }
    add_upwards(voxel, sums[0]);
    add_upwards(voxel + vec3u(0u, 0u, 4u), sums[1]);
    add_upwards(voxel + vec3u(0u, 0u, 8u), sums[2]);
    add_upwards(voxel + vec3u(0u, 0u, 12u), sums[3]);
}
