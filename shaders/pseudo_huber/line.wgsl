// The change, slope and curvature of the penalty at y + α·d.

struct PenaltyLine {
    header: Header,
    lambda: f32,
    rho: f32,
    isotropic: u32,
    across_slices: u32,
    alpha: f32,
}

alias Params = PenaltyLine;

@group(0) @binding(2) var<storage, read> y: array<f32>;
@group(0) @binding(3) var<storage, read> d: array<f32>;

fn term(index: u32) -> vec3f {
    let at = params.header.out.skip + index;
    let next = next_voxels(index);
    let a = vec3f(y[next.x], y[next.y], y[next.z]) - y[at];
    let e = vec3f(d[next.x], d[next.y], d[next.z]) - d[at];
    let moved = a + params.alpha * e;
    let after = smoothed_length(moved);
    let rate = grouped(moved, e) / after;
    let change = params.alpha * grouped(moved + a, e) / (smoothed_length(a) + after);
    return vec3f(over_groups(change), over_groups(rate), over_groups((grouped(e, e) - rate * rate) / after));
}
