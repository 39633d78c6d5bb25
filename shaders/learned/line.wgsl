// The change, slope and curvature of the learned penalty at y + α·d.

struct LearnedLine {
    header: Header,
    lambda: f32,
    rho: f32,
    axes: u32,
    isotropy: f32,
    alpha: f32,
}

alias Params = LearnedLine;

@group(0) @binding(2) var<storage, read> y: array<f32>;
@group(0) @binding(3) var<storage, read> d: array<f32>;
@group(0) @binding(4) var<storage, read> filters: array<vec4f>;

fn inner(a: Vectors, b: Vectors) -> f32 {
    return dot(a[0], b[0]) + dot(a[1], b[1]) + dot(a[2], b[2]) + dot(a[3], b[3]);
}

fn fetch(second: bool, at: u32) -> f32 {
    if second {
        return d[at];
    }
    return y[at];
}

fn term(index: u32) -> vec3f {
    let voxel = position(params.header.out, index);
    let c = responses(false, voxel);
    let e = responses(true, voxel);
    let start = vectors_of(c);
    let along = vectors_of(e);
    let end = start + params.alpha * along;
    let one_side = 0.5 * params.alpha * (start + end) * transpose(along);
    let logarithm = log_ratio(
        lifted(start * transpose(start), 1.0),
        lifted(end * transpose(end), 1.0),
        lifted(one_side + transpose(one_side), 0.0),
    );
    let pulled = compliance(end) * along;
    let slope = squares(c, e);
    let curvature = squares(e, e);
    return params.lambda * params.rho * vec3f(
        0.5 * logarithm + params.alpha * (slope + 0.5 * params.alpha * curvature),
        inner(pulled, end) + slope + params.alpha * curvature,
        inner(pulled, along) + curvature,
    );
}
