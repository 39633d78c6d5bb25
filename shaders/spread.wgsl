// Adds one piece of the cells to their bilinear interpolation.

struct Spread {
    header: Header,
}

alias Params = Spread;

@group(0) @binding(1) var<storage, read_write> out: array<f32>;
@group(0) @binding(2) var<storage, read> cells: array<f32>;

const CELL: f32 = 8.0;

fn element(index: u32, at: u32) {
    let source = params.header.source;
    let voxel = position(params.header.out, index);
    let place = clamp((vec2f(voxel.xy) + 0.5) / CELL - 0.5, vec2f(), vec2f(source.shape.xy - 1u));
    var sum = select(out[at], 0.0, all(source.origin == vec3u()));
    for (var corner = 0u; corner < 4u; corner++) {
        let cell = vec3u(vec2u(place) + vec2u(corner & 1u, corner >> 1u), voxel.z);
        if holds(source, cell) {
            let shares = 1.0 - abs(place - vec2f(cell.xy));
            sum += shares.x * shares.y * cells[address(source, cell)];
        }
    }
    out[at] = sum;
}
