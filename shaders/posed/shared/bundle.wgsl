// The rays of a view with any pose, in columns, rows and slices from the grid's middle. Pixels count from the detector's middle.

struct Bundle {
    // A point on a pixel's ray and its direction, as these times (1, bin, row).
    points: mat3x3f,
    ways: mat3x3f,
    // (voxel, 1) times this is its bin and its row times its depth, and that depth.
    matrix: mat3x4f,
    // The weight of FBP at the depth 1, and a slice's thickness.
    gain: f32,
    thickness: f32,
}

@group(0) @binding(3) var<storage, read> bundles: array<Bundle>;

// A ray steps along the axis that it runs along most. These factors settle ties alike, however they are rounded.
const FAVOUR: vec3f = vec3f(1.0, 1.000137, 0.999871);

struct Ray {
    // 1 for the axis that it steps along.
    axis: vec3f,
    // Where it meets the middle plane across that axis, and how far it goes in a step.
    start: vec3f,
    step: vec3f,
    length: f32,
}

fn ray_of(bundle: Bundle, pixel: vec2f) -> Ray {
    let way = bundle.ways * vec3f(1.0, pixel);
    let point = bundle.points * vec3f(1.0, pixel);
    let size = abs(way) * FAVOUR;
    let axis = vec3f(size > max(size.yzx, size.zxy));
    let step = way / select(dot(axis, way), 1.0, all(axis == vec3f()));
    return Ray(axis, point - dot(axis, point) * step, step, dot(axis, vec3f(1.0)) * length(step * vec3f(1.0, 1.0, bundle.thickness)));
}

fn middle(part: Part) -> vec3f {
    return 0.5 * vec3f(part.shape - 1u);
}
