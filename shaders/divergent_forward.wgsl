// Adds one piece of the image to `batch` fan or cone views, from view `out.first`. One thread follows one ray. Steep
// rays read the transposed piece, so that neighbouring threads read neighbouring voxels.

@group(0) @binding(1) var<storage, read_write> data: array<f32>;
@group(0) @binding(2) var<storage, read> image: array<f32>;
@group(0) @binding(3) var<storage, read> transposed: array<f32>;
@group(0) @binding(4) var<storage, read> views: array<View>;

@compute @workgroup_size(GROUP)
fn main(thread: Thread) {
    let bins = params.out.shape.x;
    let line_index = element_index(thread) / bins;
    let ray = vec3u(element_index(thread) % bins, params.out.first + line_index % params.batch, params.out.origin.z + line_index / params.batch);
    if !holds(params.out, ray) {
        return;
    }
    let path = path_of(views[ray.y], ray.x);
    let height = f32(ray.z) - params.a.w;
    // (along a line, across lines).
    let origin = select(params.source.origin.xy, params.source.origin.yx, path.steep);
    let extent = select(params.source.extent.xy, params.source.extent.yx, path.steep);
    let middle = 0.5 * vec2f(select(params.source.shape.xy, params.source.shape.yx, path.steep) - 1u);

    var sum = 0.0;
    for (var line = 0u; line < extent.y; line++) {
        let offset = f32(origin.y + line) - middle.y;
        let at = vec2f(fma(offset, path.slope, path.crossing) + middle.x, fma(height, fma(offset, path.rise_per_line, path.rise), params.b.x));
        let below = floor(at);
        let share = at - below;
        let first = vec2i(below) - vec2i(vec2u(origin.x, params.source.origin.z));
        let slices = vec2u(first.yy + vec2i(0, 1));
        let starts = (slices * extent.y + line) * extent.x;
        if slices.x < params.source.extent.z {
            sum += (1.0 - share.y) * between(path.steep, starts.x, first.x, share.x, extent.x);
        }
        if slices.y < params.source.extent.z {
            sum += share.y * between(path.steep, starts.y, first.x, share.x, extent.x);
        }
    }
    let at = address(params.out, ray);
    data[at] = select(data[at], 0.0, all(params.source.origin == vec3u())) + sum * step_length(path, height);
}
