// What the kernels share that copy a piece of the data into a table for the back projectors.

@group(0) @binding(2) var<storage, read> data: array<f32>;
@group(0) @binding(3) var<storage, read> scan: Scan;

// Outside the piece it is zero.
fn datum(ray: vec3u) -> f32 {
    if holds(params.header.source, ray) {
        return data[address(params.header.source, ray)];
    }
    return 0.0;
}
