// Adds one piece of an image to its blur by [1 2 1]/4, whose taps lie these steps apart.

struct Blur {
    header: Header,
    across: u32,
    within: u32,
}

alias Params = Blur;

@group(0) @binding(1) var<storage, read_write> out: array<f32>;
@group(0) @binding(2) var<storage, read> image: array<f32>;

const SHARES = vec3f(0.25, 0.5, 0.25);

// Beyond its edge an image repeats its last voxel.
fn neighbours(place: u32, step: u32, length: u32) -> vec3u {
    return vec3u(max(place, step) - step, place, min(place + step, length - 1u));
}

fn along_row(columns: vec3u, row: u32, slice: u32) -> f32 {
    let first = vec3u(0u, row, slice);
    if !holds(params.header.source, first) {
        return 0.0;
    }
    let near = address(params.header.source, first) + columns;
    return dot(vec3f(image[near.x], image[near.y], image[near.z]), SHARES);
}

fn within_slice(columns: vec3u, rows: vec3u, slice: u32) -> f32 {
    return dot(vec3f(along_row(columns, rows.x, slice), along_row(columns, rows.y, slice), along_row(columns, rows.z, slice)), SHARES);
}

fn element(index: u32, at: u32) {
    let shape = params.header.out.shape;
    let voxel = position(params.header.out, index);
    let columns = neighbours(voxel.x, params.within, shape.x);
    let rows = neighbours(voxel.y, params.within, shape.y);
    var sum = within_slice(columns, rows, voxel.z);
    if params.across > 0u {
        let slices = neighbours(voxel.z, params.across, shape.z);
        sum = dot(vec3f(within_slice(columns, rows, slices.x), sum, within_slice(columns, rows, slices.z)), SHARES);
    }
    if any(params.header.source.origin != vec3u()) {
        sum += out[at];
    }
    out[at] = sum;
}
