// The change, slope and curvature of the data term at z + α·dz.

struct MisfitLine {
    header: Header,
    term: u32,
    floor: f32,
    alpha: f32,
}

alias Params = MisfitLine;

@group(0) @binding(2) var<storage, read> data: array<f32>;
@group(0) @binding(3) var<storage, read> weights: array<f32>;
@group(0) @binding(4) var<storage, read> z: array<f32>;
@group(0) @binding(5) var<storage, read> dz: array<f32>;

// h(start + delta) − h(start), arranged so that nothing large cancels.
fn change(start: f32, delta: f32, b: f32, after: vec3f) -> f32 {
    if params.term == L2 {
        return delta * (start - b + 0.5 * delta);
    }
    if min(start, start + delta) < params.floor {
        return after.x - evaluate(start, b).x;
    }
    let growth = log_ratio(start + delta, start, delta);
    return select(delta - b * growth, delta * after.y + (start * growth - delta), params.term == KL);
}

fn term(index: u32) -> vec3f {
    let at = params.header.out.skip + index;
    let delta = params.alpha * dz[at];
    var h = evaluate(z[at] + delta, data[at]);
    if params.term == L2 {
        h.y = (z[at] - data[at]) + delta;
    }
    return weights[at] * vec3f(change(z[at], delta, data[at], h), h.y * dz[at], h.z * dz[at] * dz[at]);
}
