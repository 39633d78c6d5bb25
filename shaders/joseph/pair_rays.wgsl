// Makes the table of `parallel_back`: each entry has two neighbouring bins of a comb, times the length of their steps. A view
// is split into `teeth` combs, so that no more than two bins of each reach a pixel. Both ends of a comb are zeros.

struct PairRays {
    header: Header,
    teeth: u32,
}

alias Params = PairRays;

@group(0) @binding(1) var<storage, read_write> table: array<vec2f>;

fn element(index: u32, at: u32) {
    let entry = position(params.header.out, index);
    let view = entry.y / params.teeth;
    let ray = vec3u((entry.x - 2u) * params.teeth + entry.y % params.teeth, view, entry.z);
    table[at] = abs(scan.views[view].w) * vec2f(datum(ray), datum(ray + vec3u(params.teeth, 0u, 0u)));
}
