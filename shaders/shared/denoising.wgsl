// noisy − Dᵀ·flux, clipped to b.xy.
fn denoised(voxel: vec3u, at: u32) -> f32 {
    return min(max(noisy[at] + divergence(voxel, at), params.b.x), params.b.y);
}
