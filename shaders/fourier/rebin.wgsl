// Interpolates a fan's rays from parallel ones.

struct Rebin {
    header: Header,
}

alias Params = Rebin;

@group(0) @binding(1) var<storage, read_write> data: array<f32>;
@group(0) @binding(2) var<storage, read> parallel: array<f32>;
@group(0) @binding(3) var<storage, read> bins: array<Bin>;
// The angle and the number of each view.
@group(0) @binding(4) var<storage, read> views: array<vec2u>;

fn element(index: u32, at: u32) {
    let ray = position(params.header.out, index);
    let part = params.header.source;
    let view = views[ray.y];
    let found = among(view.x + bins[ray.x].turn, part.shape.y - 3u);
    let bin = bins[found.half * params.header.out.shape.x + ray.x];
    let starts = address(part, vec3u(bin.first, found.first, ray.z)) + vec4u(0u, 1u, 2u, 3u) * part.shape.x;
    let sum = bin.weights.x * column(starts) + bin.weights.y * column(starts + 1u)
        + bin.weights.z * column(starts + 2u) + bin.weights.w * column(starts + 3u);
    data[address(params.header.out, vec3u(ray.x, view.y, ray.z))] = dot(sum, found.weights);
}

fn column(at: vec4u) -> vec4f {
    return vec4f(parallel[at.x], parallel[at.y], parallel[at.z], parallel[at.w]);
}
