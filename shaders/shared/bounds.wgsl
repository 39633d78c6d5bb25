// The box: the arrays `lower` and `upper` if `per_voxel` is set, else the same `bounds` for every voxel.
fn limits(at: u32) -> vec2f {
    if params.per_voxel != 0u {
        return vec2f(lower[at], upper[at]);
    }
    return params.bounds;
}
