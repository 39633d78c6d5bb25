// The value of the data term.

struct MisfitValue {
    header: Header,
    term: u32,
    floor: f32,
}

alias Params = MisfitValue;

@group(0) @binding(2) var<storage, read> data: array<f32>;
@group(0) @binding(3) var<storage, read> weights: array<f32>;
@group(0) @binding(4) var<storage, read> z: array<f32>;

fn term(index: u32) -> vec3f {
    let at = params.header.out.skip + index;
    return vec3f(weights[at] * evaluate(z[at], data[at]).x, 0.0, 0.0);
}
