// From the spectra of pairs, makes half the spectrum of each of the `lines`, from the frequency −1 on. The line `origin`
// comes first, and the rest is zeros.

struct Separate {
    header: Header,
    origin: u32,
    lines: u32,
}

alias Params = Separate;

@group(0) @binding(1) var<storage, read_write> halves: array<vec2f>;
@group(0) @binding(2) var<storage, read> pairs: array<vec2f>;

fn element(index: u32, at: u32) {
    let place = position(params.header.out, index);
    let line = (place.y + params.origin) % params.header.out.shape.y;
    var value = vec2f();
    if line < params.lines {
        let length = params.header.source.shape.x;
        let start = address(params.header.source, vec3u(0u, line / 2u, place.z));
        let own = pairs[start + (length + place.x - 1u) % length];
        let opposite = conjugate(pairs[start + (length + 1u - place.x) % length]);
        value = 0.5 * select(own + opposite, conjugate((own - opposite).yx), line % 2u == 1u);
    }
    halves[at] = value;
}
