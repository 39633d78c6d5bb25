// prox_input − Dᵀ·flux, clipped to `bounds`.
fn denoised(voxel: vec3u, at: u32) -> f32 {
    return min(max(prox_input[at] + divergence(voxel, at), params.bounds.x), params.bounds.y);
}
