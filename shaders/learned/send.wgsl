// What each layer adds to the gradient of the layer before, its own and the next; or to H(y)·v if `hessian` is set.

struct Send {
    header: Header,
    lambda: f32,
    rho: f32,
    axes: u32,
    isotropy: f32,
    hessian: u32,
    // Whether each cell has a factor of its own on 1/ρ².
    is_local: u32,
    first_cell: u32,
}

alias Params = Send;

@group(0) @binding(1) var<storage, read_write> sent_back: array<f32>;
@group(0) @binding(2) var<storage, read_write> sent_own: array<f32>;
@group(0) @binding(3) var<storage, read_write> sent_on: array<f32>;
@group(0) @binding(4) var<storage, read> y: array<f32>;
@group(0) @binding(5) var<storage, read> v: array<f32>;
@group(0) @binding(6) var<storage, read> filters: array<vec4f>;
@group(0) @binding(7) var<storage, read> factors: array<f32>;

// A workgroup is 16 threads wide, and the outer ones only send.
const TILE: u32 = 14u;

var<workgroup> exchange: array<mat3x3f, GROUP>;

fn fetch(second: bool, at: u32) -> f32 {
    if second {
        return v[at];
    }
    return y[at];
}

// The transposes of `line_mixed` and `line_responses`, with the share of the squares.
fn line_pulls(even: vec3f, odd: vec3f, e: vec3f, first: u32) -> vec3f {
    let sum = dot(filters[first], vec4f(even, e.x));
    let difference = dot(filters[first + 1u], vec4f(odd, e.y));
    let second = dot(filters[first + 2u], vec4f(even, e.z));
    return vec3f((sum + second) - difference, sum - 2.0 * second, (sum + second) + difference);
}

fn slice_pulls(mixed: mat4x3f, e: mat3x3f, first: u32) -> mat3x3f {
    let sum = line_pulls(mixed[0], mixed[1], e[0], first);
    let difference = line_pulls(mixed[2], mixed[3], e[1], first + 3u);
    let second = line_pulls(mixed[0], mixed[1], e[2], first + 6u);
    return mat3x3f((sum + second) - difference, sum - 2.0 * second, (sum + second) + difference);
}

// What a voxel adds to the voxels around it, layer by layer.
fn pulls(voxel: vec3u) -> Block {
    var e = responses(false, voxel);
    var p = vectors_of(e);
    var scale = 1.0;
    if params.is_local != 0u {
        let near = cells_around(params.header.out, voxel, params.first_cell);
        let four = vec4f(factors[near.cells.x], factors[near.cells.y], factors[near.cells.z], factors[near.cells.w]);
        scale = sqrt(dot(four, near.shares));
    }
    let matrix = compliance(p * scale);
    if params.hessian != 0u {
        e = responses(true, voxel);
        p = vectors_of(e);
    }
    p = matrix * p;
    let none = vec3f();
    let even = mat4x3f(p[1].x, p[2].y, p[3].z, p[0].x, 0.0, 0.0, 0.0, p[0].y, 0.0, p[2].x, p[1].y, 0.0);
    let sum = slice_pulls(even, e.a, 0u);
    if params.axes == 2u {
        return Block(mat3x3f(none, sum[0], none), mat3x3f(none, sum[1], none), mat3x3f(none, sum[2], none));
    }
    let odd = mat4x3f(vec3f(0.0, 0.0, p[0].z), vec3f(p[3].x, 0.0, p[1].z), vec3f(0.0, p[3].y, p[2].z), none);
    let difference = slice_pulls(odd, e.b, 9u);
    let second = slice_pulls(even, e.c, 18u);
    return Block((sum + second) - difference, sum - 2.0 * second, (sum + second) + difference);
}

// What the voxels around this one send to its place in one layer, given what it sends there itself.
fn exchanged(local: u32, writes: bool, voxel: vec3u, taps: mat3x3f) -> f32 {
    exchange[local] = taps;
    workgroupBarrier();
    // What fell beyond the edge belongs to the voxel that was repeated there.
    let first = vec2f(voxel.xy == vec2u());
    let last = vec2f(voxel.xy + 1u == params.header.out.shape.xy);
    let rows = vec3f(first.y, 1.0, last.y);
    let columns = vec3f(first.x, 1.0, last.x);
    var sum = 0.0;
    if writes {
        sum = dot(taps * rows, columns) + (exchange[local - 1u] * rows).z + (exchange[local + 1u] * rows).x
            + exchange[local - 17u][2].z + dot(exchange[local - 16u][2], columns) + exchange[local - 15u][2].x
            + exchange[local + 15u][0].z + dot(exchange[local + 16u][0], columns) + exchange[local + 17u][0].x;
    }
    workgroupBarrier();
    return params.lambda * sum;
}

@compute @workgroup_size(GROUP)
fn main(thread: Thread) {
    begin(thread);
    let part = params.header.out;
    let corner = tile_corner(part, vec3u(TILE, TILE, 1u), thread);
    let place = in_square(thread).xy - 1u;
    let voxel = part.origin + corner + vec3u(place, 0u);
    var taps = Block();
    if holds(part, voxel) {
        taps = pulls(voxel);
    }
    let writes = holds(part, voxel) && all(place < vec2u(TILE));
    let back = exchanged(thread.local, writes, voxel, taps.a);
    let own = exchanged(thread.local, writes, voxel, taps.b);
    let on = exchanged(thread.local, writes, voxel, taps.c);
    if writes {
        let at = address(part, voxel);
        sent_back[at] = back;
        sent_own[at] = own;
        sent_on[at] = on;
    }
}
