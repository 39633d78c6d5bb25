// out = keep·out + coefficients·(first, second, third, fourth), using the first `terms` of them.

struct Combine {
    header: Header,
    coefficients: vec4f,
    terms: u32,
    keep: f32,
}

alias Params = Combine;

@group(0) @binding(1) var<storage, read_write> out: array<f32>;
@group(0) @binding(2) var<storage, read> first: array<f32>;
@group(0) @binding(3) var<storage, read> second: array<f32>;
@group(0) @binding(4) var<storage, read> third: array<f32>;
@group(0) @binding(5) var<storage, read> fourth: array<f32>;

fn element(index: u32, at: u32) {
    var sum = 0.0;
    if params.keep != 0.0 { sum = params.keep * out[at]; }
    if params.terms > 0u { sum += params.coefficients.x * first[at]; }
    if params.terms > 1u { sum += params.coefficients.y * second[at]; }
    if params.terms > 2u { sum += params.coefficients.z * third[at]; }
    if params.terms > 3u { sum += params.coefficients.w * fourth[at]; }
    out[at] = sum;
}
