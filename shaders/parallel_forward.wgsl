// Adds one piece of the image to `batch` parallel views, from view `out.first`. One thread follows one ray.
// Steep views read the transposed piece, so that neighbouring threads always read neighbouring pixels.

struct ParallelForward {
    header: Header,
}

@group(0) @binding(0) var<uniform> params: ParallelForward;
@group(0) @binding(1) var<storage, read_write> data: array<f32>;
@group(0) @binding(2) var<storage, read> image: array<f32>;
@group(0) @binding(3) var<storage, read> transposed: array<f32>;
@group(0) @binding(4) var<storage, read> walks: array<Walk>;

@compute @workgroup_size(GROUP)
fn main(thread: Thread) {
    let bins = params.header.out.shape.x;
    let line_index = element_index(thread) / bins;
    let ray = vec3u(element_index(thread) % bins, params.header.out.first + line_index % params.header.batch, params.header.out.origin.z + line_index / params.header.batch);
    if !holds(params.header.out, ray) || !holds_slice(params.header.source, ray.z) {
        return;
    }
    let walk = walks[ray.y];
    let steep = walk.length < 0.0;
    // (along a line, across lines).
    let origin = select(params.header.source.origin.xy, params.header.source.origin.yx, steep);
    let extent = select(params.header.source.extent.xy, params.header.source.extent.yx, steep);
    let middle = 0.5 * vec2f(select(params.header.source.shape.xy, params.header.source.shape.yx, steep) - 1u);
    let shift = middle.x - floor(middle.x);
    let first = i32(middle.x) - i32(origin.x);
    let bin = f32(ray.x) - 0.5 * f32(bins - 1u);
    let slice_start = (ray.z - params.header.source.origin.z) * extent.y * extent.x;

    var sum = 0.0;
    for (var line = 0u; line < extent.y; line++) {
        let at = crossing(walk, bin, f32(origin.y + line) - middle.y) + shift;
        let below = floor(at);
        sum += between(steep, slice_start + line * extent.x, first + i32(below), at - below, extent.x);
    }
    let at = address(params.header.out, ray);
    data[at] = select(data[at], 0.0, params.header.source.origin.y == 0u) + sum * abs(walk.length);
}
