// One pass of Stockham's FFT: it joins `radix` transforms of the length `done` into one. A thread makes one value. The
// elements of a transform are `stride` apart, so that it serves for rows and for columns.

struct Butterfly {
    header: Header,
    length: u32,
    stride: u32,
    done: u32,
    radix: u32,
    // −1, or 1 for the transpose.
    sign: f32,
}

alias Params = Butterfly;

@group(0) @binding(1) var<storage, read_write> out: array<vec2f>;
@group(0) @binding(2) var<storage, read> values: array<vec2f>;

fn element(index: u32, at: u32) {
    let place = index / params.stride % params.length;
    let joined = params.done * params.radix;
    let frequency = place % joined;
    let first = place / joined * params.done + frequency % params.done;
    let twiddle = phasor(f32(frequency) / f32(joined)) * vec2f(1.0, params.sign);
    let apart = params.length / params.radix * params.stride;
    let last = params.header.source.skip + index + (first - place) * params.stride + (params.radix - 1u) * apart;
    var sum = values[last];
    for (var term = 1u; term < params.radix; term++) {
        sum = times(sum, twiddle) + values[last - term * apart];
    }
    out[at] = sum;
}
