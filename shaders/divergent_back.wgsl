// Adds `batch` fan or cone views of one piece of the data, from view `source.first`, to a piece of the image. One thread
// gathers for one voxel. It applies Aᵀ, or if `interpolate` is set the weighted interpolation of filtered back projection.

struct DivergentBack {
    header: Header,
    source_to_axis: f32,
    tangent_per_bin: f32,
    center: f32,
    center_row: f32,
    source_slice: f32,
    thickness: f32,
    fan: u32,
    interpolate: u32,
}

@group(0) @binding(0) var<uniform> params: DivergentBack;
@group(0) @binding(1) var<storage, read_write> image: array<f32>;
@group(0) @binding(2) var<storage, read> data: array<f32>;
@group(0) @binding(3) var<storage, read> views: array<View>;

// The whole numbers within `reach` of `centre` and in the piece: the first, and one past the last.
fn around(centre: f32, reach: f32, first: u32, count: u32) -> vec2u {
    return vec2u(clamp(floor(vec2f(centre - reach, centre + reach)) + 1.0, vec2f(f32(first)), vec2f(f32(first + count))));
}

// `seen` is the first detector row that may see the voxel, and their number.
fn gather(index: u32, voxel: vec2f, height: f32, center_row: f32, seen: vec2u) -> f32 {
    let view = views[index];
    let depth = params.source_to_axis - voxel.y * view.cosine - voxel.x * view.sine;
    let tangent = (voxel.x * view.cosine - voxel.y * view.sine) / depth;
    let bin_here = params.center + tangent / params.tangent_per_bin;
    let major = max(abs(tangent * view.cosine - view.sine), abs(view.cosine + tangent * view.sine));
    let interpolate = params.interpolate != 0u;
    let bins = around(bin_here, select(major / (params.tangent_per_bin * max(depth - 1.0, 0.1)), 1.0, interpolate), 0u, params.header.source.shape.x);

    var sum = 0.0;
    for (var bin = bins.x; bin < bins.y; bin++) {
        let path = path_of(view, bin);
        let at = select(voxel, voxel.yx, path.steep);
        var weight = max(1.0 - abs(fma(at.y, path.slope, path.crossing) - at.x), 0.0);
        var rise = max(fma(at.y, path.rise_per_line, path.rise), 1e-9);
        var falloff = rise;
        if interpolate {
            weight = (1.0 - abs(f32(bin) - bin_here)) * (params.source_to_axis / depth) * (params.source_to_axis / depth);
            rise = params.tangent_per_bin * depth;
            falloff = 1.0;
        }
        var row_here = center_row + height / rise;
        if interpolate {
            row_here = clamp(row_here, 0.0, f32(params.header.source.shape.z - 1u));
        }
        let rows = around(row_here, 1.0 / falloff, seen.x, seen.y);
        for (var row = rows.x; row < rows.y; row++) {
            let size = select(step_length(path, f32(row) - center_row), 1.0, interpolate);
            sum += weight * (1.0 - falloff * abs(f32(row) - row_here)) * size * data[address(params.header.source, vec3u(bin, index, row))];
        }
    }
    return sum;
}

@compute @workgroup_size(GROUP)
fn main(thread: Thread) {
    let voxel = params.header.out.origin + tile_corner(params.header.out, thread) + vec3u(thread.local % 16u, thread.local / 16u, 0u);
    let fan = params.fan != 0u;
    if !holds(params.header.out, voxel) || (fan && !holds_slice(params.header.source, voxel.z)) {
        return;
    }
    let centred = vec2f(voxel.xy) - 0.5 * vec2f(params.header.out.shape.xy - 1u);
    let height = select(f32(voxel.z) - params.source_slice, 0.0, fan);
    let center_row = select(params.center_row, f32(voxel.z), fan);
    let seen = select(vec2u(params.header.source.origin.z, params.header.source.extent.z), vec2u(voxel.z, 1u), fan);
    var sum = 0.0;
    for (var view = params.header.source.first; view < params.header.source.first + params.header.batch; view++) {
        sum += gather(view, centred, height, center_row, seen);
    }
    let at = address(params.header.out, voxel);
    let first_batch = params.header.source.first == 0u && (fan || params.header.source.origin.z == 0u);
    image[at] = select(image[at], 0.0, first_batch) + sum;
}
