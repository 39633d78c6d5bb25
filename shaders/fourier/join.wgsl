// The transpose of `separate`.

struct Join {
    header: Header,
    origin: u32,
    lines: u32,
}

alias Params = Join;

@group(0) @binding(1) var<storage, read_write> pairs: array<vec2f>;
@group(0) @binding(2) var<storage, read> halves: array<vec2f>;

fn kept(column: u32, line: u32, slice: u32) -> vec2f {
    let part = params.header.source;
    if column < part.shape.x && line < params.lines {
        return halves[address(part, vec3u(column, (line + part.shape.y - params.origin) % part.shape.y, slice))];
    }
    return vec2f();
}

fn both_sides(frequency: u32, line: u32, slice: u32) -> vec2f {
    let length = params.header.out.shape.x;
    return kept((frequency + 1u) % length, line, slice) + conjugate(kept((length + 1u - frequency) % length, line, slice));
}

fn element(index: u32, at: u32) {
    let place = position(params.header.out, index);
    let lower = both_sides(place.x, 2u * place.y + 1u, place.z);
    pairs[at] = 0.5 * (both_sides(place.x, 2u * place.y, place.z) + vec2f(-lower.y, lower.x));
}
