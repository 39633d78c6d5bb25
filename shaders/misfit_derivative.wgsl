// Each ray's first derivative of the data term, or its second if `second` is set.

struct MisfitDerivative {
    header: Header,
    term: u32,
    floor: f32,
    second: u32,
}

alias Params = MisfitDerivative;

@group(0) @binding(1) var<storage, read_write> out: array<f32>;
@group(0) @binding(2) var<storage, read> data: array<f32>;
@group(0) @binding(3) var<storage, read> weights: array<f32>;
@group(0) @binding(4) var<storage, read> z: array<f32>;

fn element(index: u32, at: u32) {
    let h = evaluate(z[at], data[at]);
    out[at] = weights[at] * select(h.y, h.z, params.second != 0u);
}
