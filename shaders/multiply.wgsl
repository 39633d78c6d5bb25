// out = out·factors.

struct Multiply {
    header: Header,
}

alias Params = Multiply;

@group(0) @binding(1) var<storage, read_write> out: array<f32>;
@group(0) @binding(2) var<storage, read> factors: array<f32>;

fn element(index: u32, at: u32) {
    out[at] *= factors[at];
}
