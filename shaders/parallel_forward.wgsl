// Adds one piece of the image to `batch` parallel views, from view `out.first`. One thread follows one ray.
// Steep views read the transposed piece, so that neighbouring threads always read neighbouring pixels.

@group(0) @binding(1) var<storage, read_write> data: array<f32>;
@group(0) @binding(2) var<storage, read> image: array<f32>;
@group(0) @binding(3) var<storage, read> transposed: array<f32>;
@group(0) @binding(4) var<storage, read> walks: array<Walk>;

@compute @workgroup_size(GROUP)
fn main(thread: Thread) {
    let bins = params.out.shape.x;
    let index = element_index(thread);
    if index >= params.batch * bins {
        return;
    }
    let ray = vec3u(index % bins, params.out.first + index / bins, 0u);
    let walk = walks[ray.y];
    let steep = walk.length < 0.0;
    // (along a line, across lines).
    let origin = select(params.source.origin.xy, params.source.origin.yx, steep);
    let extent = select(params.source.extent.xy, params.source.extent.yx, steep);
    let middle = 0.5 * vec2f(select(params.source.shape.xy, params.source.shape.yx, steep) - 1u);
    let shift = middle.x - floor(middle.x);
    let first = i32(middle.x) - i32(origin.x);
    let bin = f32(ray.x) - 0.5 * f32(bins - 1u);

    var sum = 0.0;
    for (var line = 0u; line < extent.y; line++) {
        let at = crossing(walk, bin, f32(origin.y + line) - middle.y) + shift;
        let below = floor(at);
        sum += between(steep, line * extent.x, first + i32(below), at - below, extent.x);
    }
    let at = address(params.out, ray);
    data[at] = select(data[at], 0.0, params.source.origin.y == 0u) + sum * abs(walk.length);
}
