// The inner product of two arrays, weighted by `mask` if `masked` is set.

struct Dot {
    header: Header,
    masked: u32,
}

alias Params = Dot;

@group(0) @binding(2) var<storage, read> left: array<f32>;
@group(0) @binding(3) var<storage, read> right: array<f32>;
@group(0) @binding(4) var<storage, read> mask: array<f32>;

fn term(index: u32) -> vec3f {
    let at = params.header.out.skip + index;
    var value = left[at];
    if params.masked != 0u {
        value *= mask[at];
    }
    return vec3f(value * right[at], 0.0, 0.0);
}
