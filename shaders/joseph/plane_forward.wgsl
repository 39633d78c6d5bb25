// Adds a frame to the parallel or fan rays that are as `steep` as it is. One thread follows one ray, and neighbouring threads
// read neighbouring pixels.

struct PlaneForward {
    header: Header,
    corner: vec2f,
    steep: u32,
    fan: u32,
}

alias Params = PlaneForward;

// `shares` are positions as shares of the `last`, since clamping to [0, 1] costs no instruction.
fn four_steps(shares: vec4f, last: f32, starts: vec4u) -> vec4f {
    let inside = saturate(shares) * last;
    return between(starts + vec4u(inside), fract(inside));
}

fn element(index: u32, at: u32) {
    let ray = position(params.header.out, index);
    var path = parallel_path(ray.y, ray.x, params.header.out.shape.x);
    if params.fan != 0u {
        path = divergent_path(ray.y, ray.x);
    }
    let part = params.header.source;
    if path.steep != (params.steep != 0u) || !holds_slice(part, ray.z) {
        return;
    }
    let last = last_position();
    let slope = path.slope / last;
    let near = fma(FOUR, vec4f(path.slope), vec4f(first_position(path))) / last;
    let far = near + 4.0 * slope;
    let offsets = vec4u(FOUR) * part.shape.x;
    let further = offsets + 4u * part.shape.x;
    var start = address(part, vec3u(0u, 0u, ray.z));
    var sum = vec4f();
    for (var line = 0u; line < part.shape.y; line += 8u) {
        let moved = f32(line) * slope;
        sum += four_steps(near + moved, last, start + offsets) + four_steps(far + moved, last, start + further);
        start += 8u * part.shape.x;
    }
    data[at] += dot(sum, vec4f(length(vec2f(1.0, path.slope))));
}
