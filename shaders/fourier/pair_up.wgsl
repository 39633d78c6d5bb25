// Makes each complex line of two real ones, weighted, padded, and turned so that the column `origin` comes first.

struct PairUp {
    header: Header,
    origin: u32,
}

alias Params = PairUp;

@group(0) @binding(1) var<storage, read_write> pairs: array<vec2f>;
@group(0) @binding(2) var<storage, read> lines: array<f32>;
// Of each column, and then of each line.
@group(0) @binding(3) var<storage, read> factors: array<f32>;

fn weighted(at: vec3u) -> f32 {
    let part = params.header.source;
    if holds(part, at) {
        return lines[address(part, at)] * factors[at.x] * factors[part.shape.x + at.y];
    }
    return 0.0;
}

fn element(index: u32, at: u32) {
    let place = position(params.header.out, index);
    let upper = vec3u((place.x + params.origin) % params.header.out.shape.x, 2u * place.y, place.z);
    pairs[at] = vec2f(weighted(upper), weighted(upper + vec3u(0u, 1u, 0u)));
}
