// Maps have one value for each square of this many voxels in a slice. Every piece of an image sees them whole.
const CELL: u32 = 8u;

// The four cells from which a voxel interpolates.
struct Around {
    cells: vec4u,
    shares: vec4f,
}

// The map starts at `first_cell` in its binding.
fn cells_around(image: Part, voxel: vec3u, first_cell: u32) -> Around {
    let size = (image.shape.xy + CELL - 1u) / CELL;
    let place = clamp((vec2f(voxel.xy) + 0.5) / f32(CELL) - 0.5, vec2f(), vec2f(size - 1u));
    let first = vec2u(place);
    let second = min(first + 1u, size - 1u);
    let rows = first_cell + (voxel.z * size.y + vec2u(first.y, second.y)) * size.x;
    let share = place - vec2f(first);
    let across = vec2f(1.0 - share.x, share.x);
    return Around(rows.xxyy + vec2u(first.x, second.x).xyxy, vec4f((1.0 - share.y) * across, share.y * across));
}
