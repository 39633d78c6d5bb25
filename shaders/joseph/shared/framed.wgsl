// What the forward projectors share. `source` is a frame, whose lines come in eights, and whose `origin.z` is its first
// slice in the image. `corner` is its first position and line, from the image's middle.

@group(0) @binding(1) var<storage, read_write> data: array<f32>;
@group(0) @binding(2) var<storage, read> frame: array<f32>;
@group(0) @binding(3) var<storage, read> scan: Scan;

const FOUR: vec4f = vec4f(0.0, 1.0, 2.0, 3.0);

// Where a path meets the frame's first line.
fn first_position(path: Path) -> f32 {
    return fma(params.corner.y, path.slope, path.crossing) - params.corner.x;
}

fn last_position() -> f32 {
    return f32(params.header.source.shape.x - 2u);
}

fn gather(at: vec4u) -> vec4f {
    return vec4f(frame[at.x], frame[at.y], frame[at.z], frame[at.w]);
}

fn between(at: vec4u, share: vec4f) -> vec4f {
    let left = gather(at);
    return fma(share, gather(at + 1u) - left, left);
}
