// Interpolates each view's spectrum from the image's.

struct Sample {
    header: Header,
}

alias Params = Sample;

@group(0) @binding(1) var<storage, read_write> views: array<vec2f>;
@group(0) @binding(2) var<storage, read> spectrum: array<vec2f>;
@group(0) @binding(3) var<storage, read> lines: array<Line>;
// For each place past a sample, the weights of the sample before it, itself and the next two.
@group(0) @binding(4) var<storage, read> taps: array<vec4f>;

fn element(index: u32, at: u32) {
    let own = position(params.header.out, index);
    let line = lines[own.y];
    let sample = own.x - 1u;
    var value = vec2f();
    if sample < line.samples {
        let part = params.header.source;
        let place = vec2u(place_of(line, sample) + vec2i(0, i32(part.shape.y - 1u) * PLACES));
        let first = place / u32(PLACES);
        let across = taps[place.x % u32(PLACES)];
        var down = taps[place.y % u32(PLACES)];
        for (var row = 0u; row < 4u; row++) {
            let start = address(part, vec3u(first.x, (first.y + row) % part.shape.y, own.z));
            value += down.x * (mat4x2f(spectrum[start], spectrum[start + 1u], spectrum[start + 2u], spectrum[start + 3u]) * across);
            down = down.yzwx;
        }
        value = times(value * vec2f(1.0, line.sense), factor_of(line, sample));
    }
    views[address(params.header.out, vec3u(own.x, line.view, own.z))] = value;
}
