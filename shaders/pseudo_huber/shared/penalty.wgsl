// Differences and their smoothed lengths. They read `lambda`, `rho`, `isotropic` and `across_slices`.

// The axes along which a voxel has a difference.
fn has_next(voxel: vec3u) -> vec3<bool> {
    return voxel + 1u < vec3u(params.header.out.shape.xy, params.across_slices * params.header.out.shape.z);
}

// The addresses of the next voxel along each axis. At the edge that is the voxel itself, so the difference is zero.
fn next_voxels(index: u32) -> vec3u {
    let inside = has_next(position(params.header.out, index));
    return params.header.out.skip + index + select(vec3u(), strides(params.header.out), inside);
}

// For each axis, the inner product over the axes that share its square root.
fn grouped(a: vec3f, b: vec3f) -> vec3f {
    return select(a * b, vec3f(dot(a, b)), params.isotropic != 0u);
}

// λ times the sum over the square roots, given one value per axis.
fn over_groups(values: vec3f) -> f32 {
    return params.lambda * select(values.x + values.y + values.z, values.x, params.isotropic != 0u);
}

fn smoothed_length(a: vec3f) -> vec3f {
    return sqrt(grouped(a, a) + params.rho * params.rho);
}
