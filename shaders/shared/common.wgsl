// Starts every kernel. Vectors of indices run (column, row, slice).

// The piece of an array that one binding holds.
struct Part {
    shape: vec3u,
    // Ghost elements before the piece's own.
    skip: u32,
    origin: vec3u,
    count: u32,
    extent: vec3u,
    // The first index of a batch, for kernels that take several dispatches.
    first: u32,
}

// The first member of every kernel's uniforms, which it binds at 0 as `params`.
struct Header {
    // The piece that is written or summed over, and the piece that is read if that has another shape.
    out: Part,
    source: Part,
    // How many views or lines this dispatch takes.
    batch: u32,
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

// Workgroups are laid out in two axes, because one holds too few.
fn group_index(thread: Thread) -> u32 {
    return thread.group.y * thread.groups.x + thread.group.x;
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

// The corner, within the piece, of the square of 16 × 16 that a workgroup covers.
fn tile_corner(part: Part, thread: Thread) -> vec3u {
    let tiles = (part.extent.xy + 15u) / 16u;
    let index = group_index(thread);
    return vec3u(16u * (index % tiles.x), 16u * (index / tiles.x % tiles.y), index / (tiles.x * tiles.y));
}
