// The change, slope and curvature of the learned penalty at y + α·d.

struct LearnedLine {
    header: Header,
    lambda: f32,
    rho: f32,
    axes: u32,
    isotropy: f32,
    alpha: f32,
}

@group(0) @binding(0) var<uniform> params: LearnedLine;
@group(0) @binding(2) var<storage, read> y: array<f32>;
@group(0) @binding(3) var<storage, read> d: array<f32>;
@group(0) @binding(4) var<storage, read> filters: array<vec4f>;

fn inner(a: Vectors, b: Vectors) -> f32 {
    return dot(a[0], b[0]) + dot(a[1], b[1]) + dot(a[2], b[2]) + dot(a[3], b[3]);
}

fn probe(voxel: vec3u, axes: u32) -> vec3f {
    var taps: array<Responses, 2>;
    for (var tap = 0u; tap < filter_count(axes); tap++) {
        let at = tap_address(voxel, tap, axes);
        taps[0][tap] = y[at] / params.rho;
        taps[1][tap] = d[at] / params.rho;
    }
    let c = filtered(taps[0], axes, false);
    let e = filtered(taps[1], axes, false);
    let start = vectors_of(c, axes);
    let along = vectors_of(e, axes);
    let end = start + params.alpha * along;
    let one_side = 0.5 * params.alpha * (start + end) * transpose(along);
    let logarithm = log_ratio(
        lifted(start * transpose(start), 1.0, axes),
        lifted(end * transpose(end), 1.0, axes),
        lifted(one_side + transpose(one_side), 0.0, axes),
        axes,
    );
    let pulled = compliance(end, axes) * along;
    let slope = squares(c, e, axes);
    let curvature = squares(e, e, axes);
    return params.lambda * params.rho * vec3f(
        0.5 * logarithm + params.alpha * (slope + 0.5 * params.alpha * curvature),
        inner(pulled, end) + slope + params.alpha * curvature,
        inner(pulled, along) + curvature,
    );
}

fn term(index: u32) -> vec3f {
    let voxel = position(params.header.out, index);
    if params.axes == 3u {
        return probe(voxel, 3u);
    }
    return probe(voxel, 2u);
}
