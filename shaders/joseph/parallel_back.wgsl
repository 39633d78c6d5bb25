// Adds a table of parallel views to a piece of the image. One thread gathers for eight pixels, and a workgroup covers a
// rectangle, whose pixels share few bins.

struct ParallelBack {
    header: Header,
}

alias Params = ParallelBack;

@group(0) @binding(1) var<storage, read_write> image: array<f32>;
@group(0) @binding(2) var<storage, read> table: array<vec2f>;
// For each comb: the entries that a column and a row move by, the entry of the image's middle, and the pixels between entries.
@group(0) @binding(3) var<storage, read> combs: array<vec4f>;

const COLUMNS: vec4u = vec4u(0u, 16u, 32u, 48u);

// `shares` are places as shares of the `last`, since clamping to [0, 1] costs no instruction.
fn four_pixels(shares: vec4f, last: f32, start: u32, apart: f32, before: vec4f) -> vec4f {
    let place = saturate(shares) * last;
    let at = start + vec4u(place);
    let pairs = transpose(mat4x2f(table[at.x], table[at.y], table[at.z], table[at.w]));
    let sum = fma(saturate(fma(fract(place), vec4f(-apart), vec4f(1.0))), pairs[0], before);
    return fma(saturate(fma(fract(place), vec4f(apart), vec4f(1.0 - apart))), pairs[1], sum);
}

fn add_along(pixel: vec3u, values: vec4f) {
    for (var k = 0u; k < 4u; k++) {
        let own = pixel + vec3u(COLUMNS[k], 0u, 0u);
        if holds(params.header.out, own) {
            image[address(params.header.out, own)] += values[k];
        }
    }
}

@compute @workgroup_size(GROUP)
fn main(thread: Thread) {
    begin(thread);
    let out = params.header.out;
    let part = params.header.source;
    let pixel = out.origin + tile_corner(out, vec3u(64u, 32u, 1u), thread) + in_square(thread);
    if !holds(out, pixel) || !holds_slice(part, pixel.z) {
        return;
    }
    let last = f32(part.shape.x - 1u);
    let scale = 1.0 / last;
    let columns = scale * (centred(out, pixel.xy).x + vec4f(COLUMNS));
    let rows = scale * (centred(out, pixel.xy).y + vec2f(0.0, 16.0));
    var start = address(part, vec3u(0u, part.origin.y, pixel.z));
    var sums = mat2x4f();
    for (var index = part.origin.y; index < part.origin.y + part.extent.y; index++) {
        let comb = combs[index];
        let middles = fma(rows, comb.yy, scale * comb.zz);
        sums[0] = four_pixels(fma(columns, comb.xxxx, middles.xxxx), last, start, comb.w, sums[0]);
        sums[1] = four_pixels(fma(columns, comb.xxxx, middles.yyyy), last, start, comb.w, sums[1]);
        start += part.shape.x;
    }
    add_along(pixel, sums[0]);
    add_along(pixel + vec3u(0u, 16u, 0u), sums[1]);
}
