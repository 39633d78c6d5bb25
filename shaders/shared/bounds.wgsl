// The box: `lower` and `upper` if `flag` is set, else the same b.xy for every voxel.
fn limits(at: u32) -> vec2f {
    if params.flag != 0u {
        return vec2f(lower[at], upper[at]);
    }
    return params.b.xy;
}
