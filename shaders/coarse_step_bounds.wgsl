// Narrows the box of coarse steps by one piece of the fine image.

struct CoarseStepBounds {
    header: Header,
    bounds: vec2f,
    per_voxel: u32,
}

alias Params = CoarseStepBounds;

@group(0) @binding(1) var<storage, read_write> down: array<f32>;
@group(0) @binding(2) var<storage, read_write> up: array<f32>;
@group(0) @binding(3) var<storage, read> image: array<f32>;
@group(0) @binding(4) var<storage, read> lower: array<f32>;
@group(0) @binding(5) var<storage, read> upper: array<f32>;

fn element(index: u32, at: u32) {
    let range = children(position(params.header.out, index));
    var steps = select(vec2f(down[at], up[at]), vec2f(-UNBOUNDED, UNBOUNDED), all(params.header.source.origin == vec3u()));
    for (var z = range[0].z; z < range[1].z; z++) {
        for (var y = range[0].y; y < range[1].y; y++) {
            for (var x = range[0].x; x < range[1].x; x++) {
                let child = address(params.header.source, vec3u(x, y, z));
                let free = limits(child) - image[child];
                steps = vec2f(max(steps.x, free.x), min(steps.y, free.y));
            }
        }
    }
    down[at] = steps.x;
    up[at] = steps.y;
}
