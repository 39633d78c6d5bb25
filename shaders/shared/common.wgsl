// Starts every kernel. Vectors of indices run (column, row, slice).

// The piece of an array that one binding holds.
struct Part {
    shape: vec3u,
    // The elements before the piece's own: those of other lanes, and ghosts.
    skip: u32,
    origin: vec3u,
    count: u32,
    extent: vec3u,
    unused: u32,
}

// The first member of every kernel's uniforms, which it calls `Params`.
struct Header {
    // The piece that is written or summed over, and the piece that is read if that has another shape.
    out: Part,
    source: Part,
    // For kernels that take several dispatches.
    first_group: u32,
    // Where a reduction puts its sums.
    slot: u32,
}

const GROUP: u32 = 256u;
const UNBOUNDED: f32 = 1e37;

struct Thread {
    @builtin(workgroup_id) group: vec3u,
    @builtin(num_workgroups) groups: vec3u,
    @builtin(local_invocation_index) local: u32,
}

// One dispatch serves several solves, each with its own uniforms and its own part of each buffer.
const LANES: u32 = 32u;
@group(0) @binding(0) var<uniform> lanes: array<Params, LANES>;
var<private> params: Params;

fn begin(thread: Thread) {
    params = lanes[thread.group.z];
}

// Workgroups are laid out in two axes, because one holds too few.
fn group_index(thread: Thread) -> u32 {
    return params.header.first_group + thread.group.y * thread.groups.x + thread.group.x;
}

fn element_index(thread: Thread) -> u32 {
    return group_index(thread) * GROUP + thread.local;
}

// Where the piece's element `index` lies in the whole array.
fn position(part: Part, index: u32) -> vec3u {
    let line = index / part.shape.x;
    return part.origin + vec3u(index - line * part.shape.x, line % part.shape.y, line / part.shape.y);
}

fn holds(part: Part, at: vec3u) -> bool {
    return all(at - part.origin < part.extent);
}

fn holds_slice(part: Part, slice: u32) -> bool {
    return slice - part.origin.z < part.extent.z;
}

fn address(part: Part, at: vec3u) -> u32 {
    let local = at - part.origin;
    return part.skip + (local.z * part.shape.y + local.y) * part.shape.x + local.x;
}

fn strides(part: Part) -> vec3u {
    return vec3u(1u, part.shape.x, part.shape.x * part.shape.y);
}

// The corner, within the piece, of the box of this size that a workgroup covers.
fn tile_corner(part: Part, size: vec3u, thread: Thread) -> vec3u {
    let tiles = (part.extent + size - 1u) / size;
    let index = group_index(thread);
    return size * vec3u(index % tiles.x, index / tiles.x % tiles.y, index / (tiles.x * tiles.y));
}

// A thread's place in a square of 16 × 16.
fn in_square(thread: Thread) -> vec3u {
    return vec3u(thread.local % 16u, thread.local / 16u, 0u);
}

// From the middle of a slice.
fn centred(part: Part, at: vec2u) -> vec2f {
    return vec2f(at) - 0.5 * vec2f(part.shape.xy - 1u);
}
