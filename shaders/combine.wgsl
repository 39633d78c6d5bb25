// out = b.x·out + a·(first, second, third, fourth), using the first `batch` of them.

@group(0) @binding(1) var<storage, read_write> out: array<f32>;
@group(0) @binding(2) var<storage, read> first: array<f32>;
@group(0) @binding(3) var<storage, read> second: array<f32>;
@group(0) @binding(4) var<storage, read> third: array<f32>;
@group(0) @binding(5) var<storage, read> fourth: array<f32>;

fn element(index: u32, at: u32) {
    var sum = 0.0;
    if params.b.x != 0.0 { sum = params.b.x * out[at]; }
    if params.batch > 0u { sum += params.a.x * first[at]; }
    if params.batch > 1u { sum += params.a.y * second[at]; }
    if params.batch > 2u { sum += params.a.z * third[at]; }
    if params.batch > 3u { sum += params.a.w * fourth[at]; }
    out[at] = sum;
}
