// One step of the dual towards the proximal point of the penalty, at the rate a.x. It recomputes the image at the
// neighbours, which is cheaper than a second pass over memory.

@group(0) @binding(1) var<storage, read_write> new_x: array<f32>;
@group(0) @binding(2) var<storage, read_write> new_y: array<f32>;
@group(0) @binding(3) var<storage, read_write> new_z: array<f32>;
@group(0) @binding(4) var<storage, read> prox_input: array<f32>;
@group(0) @binding(5) var<storage, read> flux_x: array<f32>;
@group(0) @binding(6) var<storage, read> flux_y: array<f32>;
@group(0) @binding(7) var<storage, read> flux_z: array<f32>;

fn element(index: u32, at: u32) {
    let voxel = position(params.out, index);
    let inside = voxel + 1u < params.out.shape;
    let next = at + strides(params.out);
    let here = denoised(voxel, at);
    var g = vec3f();
    var q = vec3f(flux_x[at], flux_y[at], 0.0);
    if inside.x { g.x = denoised(voxel + vec3u(1u, 0u, 0u), next.x) - here; }
    if inside.y { g.y = denoised(voxel + vec3u(0u, 1u, 0u), next.y) - here; }
    if inside.z {
        g.z = denoised(voxel + vec3u(0u, 0u, 1u), next.z) - here;
        q.z = flux_z[at];
    }
    let pull = smoothed_length(g) * (params.a.x / params.b.z);
    q += (params.a.x * g - pull * q) / (1.0 + pull);
    new_x[at] = q.x;
    new_y[at] = q.y;
    if params.out.shape.z > 1u {
        new_z[at] = q.z;
    }
}
