// What each layer adds to the gradient of the layer before, its own and the next; or to H(y)·v if `hessian` is set.

struct Send {
    header: Header,
    lambda: f32,
    rho: f32,
    axes: u32,
    isotropy: f32,
    hessian: u32,
}

@group(0) @binding(0) var<uniform> params: Send;
@group(0) @binding(1) var<storage, read_write> sent_back: array<f32>;
@group(0) @binding(2) var<storage, read_write> sent_own: array<f32>;
@group(0) @binding(3) var<storage, read_write> sent_on: array<f32>;
@group(0) @binding(4) var<storage, read> y: array<f32>;
@group(0) @binding(5) var<storage, read> v: array<f32>;
@group(0) @binding(6) var<storage, read> filters: array<vec4f>;

// A workgroup is 16 threads wide, and the outer ones only send.
const TILE: u32 = 14u;

var<workgroup> exchange: array<array<f32, GROUP>, 9>;

// What a voxel adds to each of its taps.
fn pulls(voxel: vec3u, axes: u32) -> Responses {
    var taps: Responses;
    for (var tap = 0u; tap < filter_count(axes); tap++) {
        taps[tap] = y[tap_address(voxel, tap, axes)] / params.rho;
    }
    var e = filtered(taps, axes, false);
    var vectors = vectors_of(e, axes);
    let matrix = compliance(vectors, axes);
    if params.hessian != 0u {
        for (var tap = 0u; tap < filter_count(axes); tap++) {
            taps[tap] = v[tap_address(voxel, tap, axes)] / params.rho;
        }
        e = filtered(taps, axes, false);
        vectors = vectors_of(e, axes);
    }
    vectors = matrix * vectors;
    e[0] = 0.0;
    for (var number = 1u; number < filter_count(axes); number++) {
        e[number] *= filters[number].w;
        for (var axis = 0u; axis < axes; axis++) {
            let vector = vector_of(number, axis);
            if vector < 4u {
                e[number] += filters[number][axis] * vectors[vector][axis];
            }
        }
    }
    return filtered(e, axes, true);
}

// The thread whose tap lands on this one's voxel. At the edge that is its own, since the voxel was repeated.
fn sender(local: u32, voxel: vec2u, tap: vec2u) -> u32 {
    let other = clamp(voxel + 2u - tap, vec2u(1u), params.header.out.shape.xy) - 1u;
    return local + (other.x - voxel.x) + 16u * (other.y - voxel.y);
}

// The sum that a layer's voxels send to one place in a layer. Each has put its taps there in `exchange`.
fn gathered(local: u32, voxel: vec3u, axes: u32) -> f32 {
    var sum = 0.0;
    for (var tap = 0u; tap < filter_count(axes) / 3u; tap++) {
        let offset = vec2u(tap % 3u, select(1u, tap / 3u, axes == 3u));
        let beyond = voxel.xy + 1u - offset >= params.header.out.shape.xy;
        let folded = select(offset, 2u - offset, beyond);
        sum += exchange[folded.x + 3u * folded.y * (axes - 2u)][sender(local, voxel.xy, offset)];
    }
    return sum;
}

fn send(thread: Thread, axes: u32) {
    let part = params.header.out;
    let tiles = (part.extent.xy + TILE - 1u) / TILE;
    let index = group_index(thread);
    let corner = vec3u(TILE * (index % tiles.x), TILE * (index / tiles.x % tiles.y), index / (tiles.x * tiles.y));
    let place = vec2u(thread.local % 16u, thread.local / 16u) - 1u;
    let voxel = part.origin + corner + vec3u(place, 0u);
    var taps: Responses;
    if holds(part, voxel) {
        taps = pulls(voxel, axes);
    }
    let writes = holds(part, voxel) && all(place < vec2u(TILE));
    let per_layer = filter_count(axes) / 3u;
    var sums = vec3f();
    for (var layer = 0u; layer < 3u; layer++) {
        for (var tap = 0u; tap < per_layer; tap++) {
            exchange[tap][thread.local] = taps[layer * per_layer + tap];
        }
        workgroupBarrier();
        if writes {
            sums[layer] = params.lambda * gathered(thread.local, voxel, axes);
        }
        workgroupBarrier();
    }
    if writes {
        let at = address(part, voxel);
        sent_back[at] = sums.x;
        sent_own[at] = sums.y;
        sent_on[at] = sums.z;
    }
}

@compute @workgroup_size(GROUP)
fn main(thread: Thread) {
    if params.axes == 3u {
        send(thread, 3u);
    } else {
        send(thread, 2u);
    }
}
