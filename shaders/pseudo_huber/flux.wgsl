// λ·φ′(Dy), or λ·φ″(Dy)·Dv if `hessian` is set.

struct Flux {
    header: Header,
    lambda: f32,
    rho: f32,
    isotropic: u32,
    across_slices: u32,
    hessian: u32,
}

alias Params = Flux;

@group(0) @binding(1) var<storage, read_write> flux_x: array<f32>;
@group(0) @binding(2) var<storage, read_write> flux_y: array<f32>;
@group(0) @binding(3) var<storage, read_write> flux_z: array<f32>;
@group(0) @binding(4) var<storage, read> y: array<f32>;
@group(0) @binding(5) var<storage, read> v: array<f32>;

fn element(index: u32, at: u32) {
    let next = next_voxels(index);
    let a = vec3f(y[next.x], y[next.y], y[next.z]) - y[at];
    let size = smoothed_length(a);
    var flux = a;
    if params.hessian != 0u {
        let e = vec3f(v[next.x], v[next.y], v[next.z]) - v[at];
        flux = e - a * (grouped(a, e) / (size * size));
    }
    flux *= params.lambda / size;
    flux_x[at] = flux.x;
    flux_y[at] = flux.y;
    if params.across_slices != 0u {
        flux_z[at] = flux.z;
    }
}
