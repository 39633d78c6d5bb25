// The learned penalty's value.

struct LearnedValue {
    header: Header,
    lambda: f32,
    rho: f32,
    axes: u32,
    isotropy: f32,
}

alias Params = LearnedValue;

@group(0) @binding(2) var<storage, read> y: array<f32>;
@group(0) @binding(3) var<storage, read> filters: array<vec4f>;

fn fetch(second: bool, at: u32) -> f32 {
    return y[at];
}

fn term(index: u32) -> vec3f {
    let c = responses(false, position(params.header.out, index));
    let vectors = vectors_of(c);
    let tensor = lifted(vectors * transpose(vectors), 0.0);
    let identity = diagonal(vec3f(1.0));
    let value = log_ratio(identity, identity + tensor, tensor) + squares(c, c);
    return vec3f(0.5 * params.lambda * params.rho * value, 0.0, 0.0);
}
