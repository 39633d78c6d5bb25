// The learned penalty's value.

struct LearnedValue {
    header: Header,
    lambda: f32,
    rho: f32,
    axes: u32,
    isotropy: f32,
}

@group(0) @binding(0) var<uniform> params: LearnedValue;
@group(0) @binding(2) var<storage, read> y: array<f32>;
@group(0) @binding(3) var<storage, read> filters: array<vec4f>;

fn value(voxel: vec3u, axes: u32) -> f32 {
    var taps: Responses;
    for (var tap = 0u; tap < filter_count(axes); tap++) {
        taps[tap] = y[tap_address(voxel, tap, axes)] / params.rho;
    }
    let c = filtered(taps, axes, false);
    let vectors = vectors_of(c, axes);
    let tensor = lifted(vectors * transpose(vectors), 0.0, axes);
    let identity = diagonal(vec3f(1.0));
    return 0.5 * params.lambda * params.rho * (log_ratio(identity, identity + tensor, tensor, axes) + squares(c, c, axes));
}

fn term(index: u32) -> vec3f {
    let voxel = position(params.header.out, index);
    if params.axes == 3u {
        return vec3f(value(voxel, 3u), 0.0, 0.0);
    }
    return vec3f(value(voxel, 2u), 0.0, 0.0);
}
