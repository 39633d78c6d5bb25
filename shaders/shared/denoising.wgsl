// prox_input − Dᵀ·flux, clipped to b.xy.
fn denoised(voxel: vec3u, at: u32) -> f32 {
    return min(max(prox_input[at] + divergence(voxel, at), params.b.x), params.b.y);
}
