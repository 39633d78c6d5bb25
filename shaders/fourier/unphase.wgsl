// The first half of the transpose of `sample`: takes each view's factors off, and puts the views in the order of their lines.

struct Unphase {
    header: Header,
}

alias Params = Unphase;

@group(0) @binding(1) var<storage, read_write> sorted: array<vec2f>;
@group(0) @binding(2) var<storage, read> views: array<vec2f>;
@group(0) @binding(3) var<storage, read> lines: array<Line>;

fn element(index: u32, at: u32) {
    let own = position(params.header.out, index);
    let line = lines[own.y];
    let value = views[address(params.header.source, vec3u(own.x, line.view, own.z))];
    sorted[at] = times(value, conjugate(factor_of(line, min(own.x - 1u, line.samples)))) * vec2f(1.0, line.sense);
}
