// The point clip(y + α·d), the step to it, and which voxels no bound stops.

struct Arc {
    header: Header,
    bounds: vec2f,
    per_voxel: u32,
    alpha: f32,
    alpha_sign: f32,
}

alias Params = Arc;

@group(0) @binding(1) var<storage, read_write> points: array<f32>;
@group(0) @binding(2) var<storage, read_write> steps: array<f32>;
@group(0) @binding(3) var<storage, read_write> free: array<f32>;
@group(0) @binding(4) var<storage, read> y: array<f32>;
@group(0) @binding(5) var<storage, read> d: array<f32>;
@group(0) @binding(6) var<storage, read> lower: array<f32>;
@group(0) @binding(7) var<storage, read> upper: array<f32>;

fn element(index: u32, at: u32) {
    let range = limits(at);
    let unclipped = y[at] + params.alpha * d[at];
    let clipped = min(max(unclipped, range.x), range.y);
    let way = params.alpha_sign * d[at];
    points[at] = clipped;
    steps[at] = clipped - y[at];
    free[at] = select(1.0, 0.0, (unclipped <= range.x && way <= 0.0) || (unclipped >= range.y && way >= 0.0));
}
