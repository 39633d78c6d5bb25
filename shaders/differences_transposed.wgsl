// out += Dᵀ·flux.

@group(0) @binding(1) var<storage, read_write> out: array<f32>;
@group(0) @binding(2) var<storage, read> flux_x: array<f32>;
@group(0) @binding(3) var<storage, read> flux_y: array<f32>;
@group(0) @binding(4) var<storage, read> flux_z: array<f32>;

fn element(index: u32, at: u32) {
    let voxel = position(params.out, index);
    let before = at - strides(params.out);
    var sum = -flux_x[at] - flux_y[at];
    if params.out.shape.z > 1u { sum -= flux_z[at]; }
    if voxel.x > 0u { sum += flux_x[before.x]; }
    if voxel.y > 0u { sum += flux_y[before.y]; }
    if voxel.z > 0u { sum += flux_z[before.z]; }
    out[at] += sum;
}
