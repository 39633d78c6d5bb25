// The transfer between two levels, whose grids share their middle.

fn halving_scale(fine: vec3u, coarse: vec3u) -> vec3f {
    return select(vec3f(0.5), vec3f(1.0), fine == coarse);
}

// Where a fine voxel lies on the coarse grid. P interpolates linearly there.
fn to_coarse(at: vec3u, fine: vec3u, coarse: vec3u) -> vec3f {
    let last = vec3f(coarse - 1u);
    return clamp((vec3f(at) - 0.5 * vec3f(fine - 1u)) * halving_scale(fine, coarse) + 0.5 * last, vec3f(), last);
}

fn prolongation_weight(at: vec3u, parent: vec3u, fine: vec3u, coarse: vec3u) -> f32 {
    let w = max(1.0 - abs(to_coarse(at, fine, coarse) - vec3f(parent)), vec3f());
    return w.x * w.y * w.z;
}

// The fine voxels in `source` to which P spreads a voxel of `out`: the first, and one past the last.
fn children(parent: vec3u) -> array<vec3u, 2> {
    let same = params.header.source.shape == params.header.out.shape;
    let first = select(max(2u * parent, vec3u(1u)) - 1u, parent, same);
    let end = select(2u * parent + 3u - params.header.source.shape % 2u, parent + 1u, same);
    return array(max(first, params.header.source.origin), min(end, params.header.source.origin + params.header.source.extent));
}
