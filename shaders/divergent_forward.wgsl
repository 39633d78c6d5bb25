// Adds one piece of the image to `batch` fan or cone views, from view `out.first`. One thread follows one ray. Steep
// rays read the transposed piece, so that neighbouring threads read neighbouring voxels.

struct DivergentForward {
    header: Header,
    source_to_axis: f32,
    tangent_per_bin: f32,
    center: f32,
    center_row: f32,
    source_slice: f32,
    thickness: f32,
    fan: u32,
}

@group(0) @binding(0) var<uniform> params: DivergentForward;
@group(0) @binding(1) var<storage, read_write> data: array<f32>;
@group(0) @binding(2) var<storage, read> image: array<f32>;
@group(0) @binding(3) var<storage, read> transposed: array<f32>;
@group(0) @binding(4) var<storage, read> views: array<View>;

@compute @workgroup_size(GROUP)
fn main(thread: Thread) {
    let bins = params.header.out.shape.x;
    let line_index = element_index(thread) / bins;
    let ray = vec3u(element_index(thread) % bins, params.header.out.first + line_index % params.header.batch, params.header.out.origin.z + line_index / params.header.batch);
    let fan = params.fan != 0u;
    if !holds(params.header.out, ray) || (fan && !holds_slice(params.header.source, ray.z)) {
        return;
    }
    let path = path_of(views[ray.y], ray.x);
    let height = select(f32(ray.z) - params.center_row, 0.0, fan);
    let source_slice = select(params.source_slice, f32(ray.z), fan);
    // (along a line, across lines).
    let origin = select(params.header.source.origin.xy, params.header.source.origin.yx, path.steep);
    let extent = select(params.header.source.extent.xy, params.header.source.extent.yx, path.steep);
    let middle = 0.5 * vec2f(select(params.header.source.shape.xy, params.header.source.shape.yx, path.steep) - 1u);

    var sum = 0.0;
    for (var line = 0u; line < extent.y; line++) {
        let offset = f32(origin.y + line) - middle.y;
        let at = vec2f(fma(offset, path.slope, path.crossing) + middle.x, fma(height, fma(offset, path.rise_per_line, path.rise), source_slice));
        let below = floor(at);
        let share = at - below;
        let first = vec2i(below) - vec2i(vec2u(origin.x, params.header.source.origin.z));
        let slices = vec2u(first.yy + vec2i(0, 1));
        let starts = (slices * extent.y + line) * extent.x;
        if slices.x < params.header.source.extent.z {
            sum += (1.0 - share.y) * between(path.steep, starts.x, first.x, share.x, extent.x);
        }
        if slices.y < params.header.source.extent.z {
            sum += share.y * between(path.steep, starts.y, first.x, share.x, extent.x);
        }
    }
    let at = address(params.header.out, ray);
    let first_piece = params.header.source.origin.y == 0u && (fan || params.header.source.origin.z == 0u);
    data[at] = select(data[at], 0.0, first_piece) + sum * step_length(path, height);
}
