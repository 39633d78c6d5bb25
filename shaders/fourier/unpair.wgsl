// The transpose of `pair_up`.

struct Unpair {
    header: Header,
    origin: u32,
}

alias Params = Unpair;

@group(0) @binding(1) var<storage, read_write> lines: array<f32>;
@group(0) @binding(2) var<storage, read> pairs: array<vec2f>;
@group(0) @binding(3) var<storage, read> factors: array<f32>;

fn element(index: u32, at: u32) {
    let place = position(params.header.out, index);
    let length = params.header.source.shape.x;
    let pair = pairs[address(params.header.source, vec3u((place.x + length - params.origin) % length, place.y / 2u, place.z))];
    lines[at] = select(pair.x, pair.y, place.y % 2u == 1u) * factors[place.x] * factors[params.header.out.shape.x + place.y];
}
