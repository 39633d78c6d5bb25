// −Dᵀ·flux at one voxel.
fn divergence(voxel: vec3u, at: u32) -> f32 {
    let before = at - strides(params.header.out);
    var sum = flux_x[at] + flux_y[at];
    if params.across_slices != 0u { sum += flux_z[at]; }
    if voxel.x > 0u { sum -= flux_x[before.x]; }
    if voxel.y > 0u { sum -= flux_y[before.y]; }
    if params.across_slices != 0u && voxel.z > 0u { sum -= flux_z[before.z]; }
    return sum;
}
