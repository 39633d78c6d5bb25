// Adds a frame to a cone's rays that are as `steep` as it is. One thread follows the rays of four detector rows, which
// share their path seen from above.

struct ConeForward {
    header: Header,
    corner: vec2f,
    steep: u32,
}

alias Params = ConeForward;

@compute @workgroup_size(GROUP)
fn main(thread: Thread) {
    begin(thread);
    let out = params.header.out;
    let part = params.header.source;
    let line_index = element_index(thread) / out.extent.x;
    let ray = out.origin + vec3u(element_index(thread) % out.extent.x, line_index % out.extent.y, 4u * (line_index / out.extent.y));
    let path = divergent_path(ray.y, ray.x);
    if !holds(out, ray) || path.steep != (params.steep != 0u) {
        return;
    }
    let heights = f32(ray.z) + FOUR - scan.beam.center_row;
    // The frame starts with a slice of zeros.
    let level = vec4f(source_slice(ray.y) + 1.0 - f32(part.origin.z));
    let top = vec4f(f32(part.shape.z - 2u));
    let first_rise = fma(params.corner.y, path.rise_per_line, path.rise);
    let entering = fma(heights, vec4f(first_rise), level);
    let leaving = fma(heights, vec4f(first_rise + f32(part.shape.y) * path.rise_per_line), level);
    if all(max(entering, leaving) <= vec4f()) || all(min(entering, leaving) >= top) {
        return;
    }
    let first = first_position(path);
    let layer = part.shape.x * part.shape.y;
    var sum = vec4f();
    for (var line = 0u; line < part.shape.y; line++) {
        let across = clamp(fma(f32(line), path.slope, first), 0.0, last_position());
        let up = clamp(fma(heights, vec4f(fma(f32(line), path.rise_per_line, first_rise)), level), vec4f(), top);
        let at = part.skip + line * part.shape.x + u32(across) + vec4u(up) * layer;
        let below = between(at, vec4f(fract(across)));
        sum += fma(fract(up), between(at + layer, vec4f(fract(across))) - below, below);
    }
    for (var row = 0u; row < 4u; row++) {
        if holds_slice(out, ray.z + row) {
            data[address(out, ray + vec3u(0u, 0u, row))] += sum[row] * step_length(path, f32(ray.z + row));
        }
    }
}
