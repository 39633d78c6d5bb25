// Moves what stands out of the noise from a difference to an image.

struct MoveOutstanding {
    header: Header,
    thresholds: vec2f,
    bounds: vec2f,
    // Within this many voxels of each side of a slice, the noise is larger by the factor `raise`.
    border: u32,
    raise: f32,
    first_cell: u32,
}

alias Params = MoveOutstanding;

@group(0) @binding(1) var<storage, read_write> image: array<f32>;
@group(0) @binding(2) var<storage, read_write> difference: array<f32>;
@group(0) @binding(3) var<storage, read> noise: array<f32>;

const LEAST_NORMAL: f32 = 1.17549435e-38;

fn element(index: u32, at: u32) {
    let part = params.header.out;
    let voxel = position(part, index);
    let near = cells_around(part, voxel, params.first_cell);
    let four = vec4f(noise[near.cells.x], noise[near.cells.y], noise[near.cells.z], noise[near.cells.w]);
    let before = select(vec2f(1.0), vec2f(params.raise), voxel.xy < vec2u(params.border));
    let after = select(vec2f(1.0), vec2f(params.raise), voxel.xy + params.border >= part.shape.xy);
    let level = max(dot(four, near.shares) * before.x * after.x * max(before.y, after.y), LEAST_NORMAL);
    // The quotient must not overflow.
    let score = min(abs(difference[at]), 2.0 * params.thresholds.y * level) / level;
    let share = saturate((score - params.thresholds.x) / (params.thresholds.y - params.thresholds.x));
    image[at] = clamp(image[at] + share * difference[at], params.bounds.x, params.bounds.y);
    difference[at] *= 1.0 - share;
}
