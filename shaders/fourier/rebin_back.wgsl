// The transpose of `rebin`. Each parallel ray gathers from the fan's bins that reach it, and from the views near its angle.

struct RebinBack {
    header: Header,
    // A sector of angles has 2 to this power of them.
    sector_bits: u32,
}

alias Params = RebinBack;

@group(0) @binding(1) var<storage, read_write> parallel: array<f32>;
@group(0) @binding(2) var<storage, read> data: array<f32>;
@group(0) @binding(3) var<storage, read> bins: array<Bin>;
@group(0) @binding(4) var<storage, read> views: array<vec2u>;
// For each half turn and parallel bin, the first of the fan's bins that reach it, and one past the last.
@group(0) @binding(5) var<storage, read> reaching: array<vec2u>;
// The first view in each sector, through two turns.
@group(0) @binding(6) var<storage, read> firsts: array<u32>;

fn element(index: u32, at: u32) {
    let ray = position(params.header.out, index);
    let part = params.header.source;
    let half_turn = params.header.out.shape.y - 3u;
    let step = 0x80000000u / half_turn;
    // Four parallel views wide, and a little for rounding.
    let lowest = ray.y * step - 3u * step - step / 8u;
    let sectors = ((4u * step + step / 4u + half_turn) >> params.sector_bits) + 2u;
    var sum = 0.0;
    for (var half = 0u; half < 2u; half++) {
        let some = reaching[half * params.header.out.shape.x + ray.x];
        for (var number = some.x; number < some.y; number++) {
            let bin = bins[half * part.shape.x + number];
            let weight = bin.weights[ray.x - bin.first];
            let sector = ((half << 31u) + lowest - bin.turn) >> params.sector_bits;
            for (var sorted = firsts[sector]; sorted < firsts[sector + sectors]; sorted++) {
                let view = views[sorted % part.shape.y];
                let found = among(view.x + bin.turn, half_turn);
                if found.half == half && ray.y - found.first < 4u {
                    sum += weight * found.weights[ray.y - found.first] * data[address(part, vec3u(number, view.y, ray.z))];
                }
            }
        }
    }
    parallel[at] = sum;
}
