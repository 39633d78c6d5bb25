// Adds `batch` fan or cone views of one piece of the data, from view `source.first`, to a piece of the image. One thread
// gathers for one voxel. It applies Aᵀ, or if `flag` is set the weighted interpolation of filtered back projection.

@group(0) @binding(1) var<storage, read_write> image: array<f32>;
@group(0) @binding(2) var<storage, read> data: array<f32>;
@group(0) @binding(3) var<storage, read> views: array<View>;

// The whole numbers within `reach` of `centre` and in the piece: the first, and one past the last.
fn around(centre: f32, reach: f32, first: u32, count: u32) -> vec2u {
    return vec2u(clamp(floor(vec2f(centre - reach, centre + reach)) + 1.0, vec2f(f32(first)), vec2f(f32(first + count))));
}

fn gather(index: u32, voxel: vec2f, height: f32) -> f32 {
    let view = views[index];
    let depth = params.a.x - voxel.y * view.cosine - voxel.x * view.sine;
    let tangent = (voxel.x * view.cosine - voxel.y * view.sine) / depth;
    let bin_here = params.a.z + tangent / params.a.y;
    let major = max(abs(tangent * view.cosine - view.sine), abs(view.cosine + tangent * view.sine));
    let interpolate = params.flag != 0u;
    let bins = around(bin_here, select(major / (params.a.y * max(depth - 1.0, 0.1)), 1.0, interpolate), 0u, params.source.shape.x);

    var sum = 0.0;
    for (var bin = bins.x; bin < bins.y; bin++) {
        let path = path_of(view, bin);
        let at = select(voxel, voxel.yx, path.steep);
        var weight = max(1.0 - abs(fma(at.y, path.slope, path.crossing) - at.x), 0.0);
        var rise = max(fma(at.y, path.rise_per_line, path.rise), 1e-9);
        var falloff = rise;
        if interpolate {
            weight = (1.0 - abs(f32(bin) - bin_here)) * (params.a.x / depth) * (params.a.x / depth);
            rise = params.a.y * depth;
            falloff = 1.0;
        }
        let row_here = params.a.w + height / rise;
        let rows = around(row_here, 1.0 / falloff, params.source.origin.z, params.source.extent.z);
        for (var row = rows.x; row < rows.y; row++) {
            let size = select(step_length(path, f32(row) - params.a.w), 1.0, interpolate);
            sum += weight * (1.0 - falloff * abs(f32(row) - row_here)) * size * data[address(params.source, vec3u(bin, index, row))];
        }
    }
    return sum;
}

@compute @workgroup_size(GROUP)
fn main(thread: Thread) {
    let voxel = params.out.origin + tile_corner(params.out, thread) + vec3u(thread.local % 16u, thread.local / 16u, 0u);
    if !holds(params.out, voxel) {
        return;
    }
    let centred = vec2f(voxel.xy) - 0.5 * vec2f(params.out.shape.xy - 1u);
    var sum = 0.0;
    for (var view = params.source.first; view < params.source.first + params.batch; view++) {
        sum += gather(view, centred, f32(voxel.z) - params.b.x);
    }
    let at = address(params.out, voxel);
    image[at] = select(image[at], 0.0, params.source.first == 0u && params.source.origin.z == 0u) + sum;
}
