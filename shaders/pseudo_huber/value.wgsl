// The value of the penalty.

struct PenaltyValue {
    header: Header,
    lambda: f32,
    rho: f32,
    isotropic: u32,
    across_slices: u32,
}

alias Params = PenaltyValue;

@group(0) @binding(2) var<storage, read> y: array<f32>;

fn term(index: u32) -> vec3f {
    let next = next_voxels(index);
    let a = vec3f(y[next.x], y[next.y], y[next.z]) - y[params.header.out.skip + index];
    // √(ρ² + a²) − ρ without the cancellation.
    return vec3f(over_groups(grouped(a, a) / (smoothed_length(a) + params.rho)), 0.0, 0.0);
}
