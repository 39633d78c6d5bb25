// Helpers for the Pseudo-Huber penalty: λ is b.z, ρ is b.w, and `mode` is 1 if it is isotropic.

// The addresses of the next voxel along each axis. At the edge that is the voxel itself, so the difference is zero.
fn next_voxels(index: u32) -> vec3u {
    let inside = position(params.out, index) + 1u < params.out.shape;
    return params.out.skip + index + select(vec3u(), strides(params.out), inside);
}

// For each axis, the inner product over the axes that share its square root.
fn grouped(a: vec3f, b: vec3f) -> vec3f {
    return select(a * b, vec3f(dot(a, b)), params.mode == 1u);
}

// λ times the sum over the square roots, given one value per axis.
fn over_groups(values: vec3f) -> f32 {
    return params.b.z * select(values.x + values.y + values.z, values.x, params.mode == 1u);
}

fn smoothed_length(a: vec3f) -> vec3f {
    return sqrt(grouped(a, a) + params.b.w * params.b.w);
}
