// Adds a piece of the image to rays with any pose.

struct PosedForward {
    header: Header,
}

alias Params = PosedForward;

@group(0) @binding(1) var<storage, read_write> data: array<f32>;
@group(0) @binding(2) var<storage, read> image: array<f32>;

fn voxel(at: vec3f) -> f32 {
    let part = params.header.source;
    let index = bitcast<vec3u>(vec3i(at));
    if holds(part, index) {
        return image[address(part, index)];
    }
    return 0.0;
}

fn element(index: u32, at: u32) {
    let part = params.header.source;
    let pixel = position(params.header.out, index);
    let ray = ray_of(bundles[pixel.y], vec2f(pixel.xz) - middle(params.header.out).xz);
    let start = ray.start + middle(part) - dot(ray.axis, middle(part)) * ray.step;
    // The planes in which it is within a voxel of the piece.
    let per_place = 1.0 / select(ray.step, vec3f(1e-9), abs(ray.step) < vec3f(1e-9));
    let near = (vec3f(part.origin) - 1.0 - start) * per_place;
    let far = (vec3f(part.origin + part.extent) - start) * per_place;
    let entries = min(near, far);
    let exits = max(near, far);
    let last = min(min(exits.x, exits.y), min(exits.z, dot(ray.axis, vec3f(part.shape))));
    let along = ray.axis.zxy;
    let across = ray.axis.yzx;
    var sum = 0.0;
    for (var plane = ceil(max(max(entries.x, entries.y), max(entries.z, 0.0))); plane <= last; plane += 1.0) {
        let place = select(fma(vec3f(plane), ray.step, start), vec3f(plane), ray.axis == vec3f(1.0));
        let corner = floor(place);
        let share = dot(place - corner, along);
        let below = mix(voxel(corner), voxel(corner + along), share);
        let above = mix(voxel(corner + across), voxel(corner + across + along), share);
        sum += mix(below, above, dot(place - corner, across));
    }
    data[at] += sum * ray.length;
}
