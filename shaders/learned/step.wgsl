// One of the steps from FBP: replaces the image before `now` with the one after it.

struct Step {
    header: Header,
    bounds: vec2f,
    momentum: f32,
    axes: u32,
    first_cell: u32,
}

alias Params = Step;

@group(0) @binding(1) var<storage, read_write> out: array<f32>;
@group(0) @binding(2) var<storage, read> sent_back: array<f32>;
@group(0) @binding(3) var<storage, read> sent_own: array<f32>;
@group(0) @binding(4) var<storage, read> sent_on: array<f32>;
@group(0) @binding(5) var<storage, read> now: array<f32>;
@group(0) @binding(6) var<storage, read> fbp: array<f32>;
// For each cell: the step's length, and the pulls towards FBP by the sharp, the flat and the round difference.
@group(0) @binding(7) var<storage, read> cells: array<vec4f>;

// FBP less the image, blurred by [1 2 1]/4 along a row. `steps` lead to the neighbours, and are 0 at an edge.
fn along_row(at: u32, steps: vec2u) -> f32 {
    let near = vec3u(at - steps.x, at, at + steps.y);
    let values = vec3f(fbp[near.x], fbp[near.y], fbp[near.z]) - vec3f(now[near.x], now[near.y], now[near.z]);
    return dot(values, vec3f(0.25, 0.5, 0.25));
}

fn within_slice(at: u32, across: vec2u, down: vec2u) -> f32 {
    return 0.25 * (along_row(at - down.x, across) + along_row(at + down.y, across)) + 0.5 * along_row(at, across);
}

fn element(index: u32, at: u32) {
    let part = params.header.out;
    let voxel = position(part, index);
    let back = select(vec3u(), strides(part), voxel > vec3u());
    let on = select(vec3u(), strides(part), voxel + 1u < part.shape);
    let across = vec2u(back.x, on.x);
    let down = vec2u(back.y, on.y);
    let in_slice = within_slice(at, across, down);
    var all_round = in_slice;
    if params.axes == 3u {
        all_round = 0.25 * (within_slice(at - back.z, across, down) + within_slice(at + on.z, across, down)) + 0.5 * in_slice;
    }
    let near = cells_around(part, voxel, params.first_cell);
    let maps = mat4x4f(cells[near.cells.x], cells[near.cells.y], cells[near.cells.z], cells[near.cells.w]) * near.shares;
    let change = dot(maps, vec4f(-received(index, at), fbp[at] - now[at], in_slice, all_round));
    out[at] = clamp(now[at] + change + params.momentum * (now[at] - out[at]), params.bounds.x, params.bounds.y);
}
