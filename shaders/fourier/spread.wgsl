// The second half of the transpose of `sample`, for the lines from `some.x` until `some.y`. Without atomics, each value of the
// image's spectrum must gather the samples near it. The lines are sorted by direction, so it knows which pass there.

struct Spread {
    header: Header,
    some: vec2u,
    sectors: u32,
}

alias Params = Spread;

@group(0) @binding(1) var<storage, read_write> spectrum: array<vec2f>;
@group(0) @binding(2) var<storage, read> sorted: array<vec2f>;
@group(0) @binding(3) var<storage, read> lines: array<Line>;
@group(0) @binding(4) var<storage, read> taps: array<f32>;
// The first line in each sector of directions.
@group(0) @binding(5) var<storage, read> firsts: array<u32>;

// The taps' reach, and a little for rounding.
const REACH: f32 = 2.01;

// It rises with the angle, and needs no arctangent.
fn sector(x: f32, y: f32) -> f32 {
    return (0.5 + 0.5 * y / max(x + abs(y), 1e-9)) * f32(params.sectors);
}

fn lines_near(middle: vec2f) -> vec2u {
    let low = vec2f(max(middle.x - REACH, 0.0), middle.y - REACH);
    let high = middle + REACH;
    let ends = vec2f(sector(select(low.x, high.x, low.y > 0.0), low.y), sector(select(high.x, low.x, high.y > 0.0), high.y));
    return clamp(vec2u(firsts[u32(ends.x)], firsts[u32(ends.y) + 1u]), params.some.xx, params.some.yy);
}

fn gathered(frequency: vec2i, slice: u32) -> vec2f {
    let near = lines_near(vec2f(frequency));
    var sum = vec2f();
    for (var index = near.x; index < near.y; index++) {
        let line = lines[index];
        let major = select(vec2f(f32(frequency.x), line.step.x), vec2f(f32(frequency.y), line.step.y), abs(line.step.y) > line.step.x);
        let ends = (major.x * sign(major.y) + vec2f(-REACH, REACH)) * (f32(PLACES) / abs(major.y));
        let samples = vec2u(clamp(ends + 1.0, vec2f(), vec2f(f32(line.samples))));
        let start = address(params.header.source, vec3u(1u, index, slice));
        for (var sample = samples.x; sample < samples.y; sample++) {
            let apart = bitcast<vec2u>(place_of(line, sample) - (frequency - 2) * PLACES);
            if all(apart < vec2u(4u * u32(PLACES))) {
                let tap = 4u * (apart % u32(PLACES)) + 3u - apart / u32(PLACES);
                sum += taps[tap.x] * taps[tap.y] * sorted[start + sample];
            }
        }
    }
    return sum;
}

fn element(index: u32, at: u32) {
    let own = position(params.header.out, index);
    let height = i32(params.header.out.shape.y);
    let frequency = vec2i(own.xy) - vec2i(1, 0);
    var sum = vec2f();
    if params.some.x > 0u {
        sum = spectrum[at];
    }
    // The spectrum repeats, and the taps reach a little past its middle from both sides.
    if frequency.y <= height / 2 + 2 {
        sum += gathered(frequency, own.z);
    }
    if frequency.y >= height / 2 - 2 {
        sum += gathered(frequency - vec2i(0, height), own.z);
    }
    spectrum[at] = sum;
}
