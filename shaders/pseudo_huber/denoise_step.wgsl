// One step of the dual towards the proximal point of the penalty, at the given `rate`. It recomputes the image at the
// neighbours, which is cheaper than a second pass over memory.

struct DenoiseStep {
    header: Header,
    bounds: vec2f,
    lambda: f32,
    rho: f32,
    isotropic: u32,
    across_slices: u32,
    rate: f32,
}

alias Params = DenoiseStep;

@group(0) @binding(1) var<storage, read_write> new_x: array<f32>;
@group(0) @binding(2) var<storage, read_write> new_y: array<f32>;
@group(0) @binding(3) var<storage, read_write> new_z: array<f32>;
@group(0) @binding(4) var<storage, read> prox_input: array<f32>;
@group(0) @binding(5) var<storage, read> flux_x: array<f32>;
@group(0) @binding(6) var<storage, read> flux_y: array<f32>;
@group(0) @binding(7) var<storage, read> flux_z: array<f32>;

fn element(index: u32, at: u32) {
    let voxel = position(params.header.out, index);
    let inside = has_next(voxel);
    let next = at + strides(params.header.out);
    let here = denoised(voxel, at);
    var g = vec3f();
    var q = vec3f(flux_x[at], flux_y[at], 0.0);
    if inside.x { g.x = denoised(voxel + vec3u(1u, 0u, 0u), next.x) - here; }
    if inside.y { g.y = denoised(voxel + vec3u(0u, 1u, 0u), next.y) - here; }
    if inside.z {
        g.z = denoised(voxel + vec3u(0u, 0u, 1u), next.z) - here;
        q.z = flux_z[at];
    }
    let damping = smoothed_length(g) * (params.rate / params.lambda);
    q += (params.rate * g - damping * q) / (1.0 + damping);
    new_x[at] = q.x;
    new_y[at] = q.y;
    if params.across_slices != 0u {
        new_z[at] = q.z;
    }
}
