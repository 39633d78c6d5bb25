// What the back projectors of fans and cones share. `source` is a table of `group_rays`. One thread gathers for a column of
// voxels, which share their bins, and a workgroup covers a square of them.

@group(0) @binding(1) var<storage, read_write> image: array<f32>;
@group(0) @binding(2) var<storage, read> table: array<vec4f>;
@group(0) @binding(3) var<storage, read> scan: Scan;

const FOUR: vec4f = vec4f(0.0, 1.0, 2.0, 3.0);

// Where a column falls in a view.
struct Fall {
    bin: f32,
    // One over its distance from the source, along the central ray.
    nearness: f32,
    // How many bins to either side it reaches.
    reach: f32,
}

fn fall_of(index: u32, column: vec2f) -> Fall {
    let view = scan.views[index];
    let depth = scan.beam.source_to_axis - column.y * view.y - column.x * view.x;
    let nearness = 1.0 / depth;
    let tangent = (column.x * view.y - column.y * view.x) * nearness;
    let major = max(abs(tangent * view.y - view.x), abs(view.y + tangent * view.x));
    let gain = 1.0 / scan.beam.tangent_per_bin;
    return Fall(fma(tangent, gain, scan.beam.center), nearness, major * gain / max(depth - 1.0, 0.1));
}

// The bins within `reach` of `middle`: the first, and one past the last.
fn bins_around(middle: f32, reach: f32) -> vec2u {
    return vec2u(clamp(vec2f(middle - reach, middle + reach) + 1.0, vec2f(), vec2f(f32(params.header.source.shape.x))));
}

// The share of a bin's rays that a column takes, and the height between them there.
fn meeting(view: u32, bin: u32, column: vec2f) -> vec2f {
    let path = table[address(params.header.source, vec3u(bin, view, params.header.source.extent.z - 1u))];
    let at = select(column, column.yx, path.z < 0.0);
    return vec2f(saturate(1.0 - abs(fma(at.y, path.y, path.x) - at.x)), max(fma(at.y, path.w, abs(path.z)), 1e-3));
}

// The weight of filtered back projection.
fn nearness_squared(fall: Fall) -> f32 {
    let ratio = scan.beam.source_to_axis * fall.nearness;
    return ratio * ratio;
}

// For four voxels of a column, the first, second, third and fourth value of their entries.
fn entries(at: vec4u) -> mat4x4f {
    return transpose(mat4x4f(table[at.x], table[at.y], table[at.z], table[at.w]));
}

fn add_upwards(voxel: vec3u, values: vec4f) {
    for (var k = 0u; k < 4u; k++) {
        if holds_slice(params.header.out, voxel.z + k) {
            image[address(params.header.out, voxel + vec3u(0u, 0u, k))] += values[k];
        }
    }
}
