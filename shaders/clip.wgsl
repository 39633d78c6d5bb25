// Moves the image into the box.

struct Clip {
    header: Header,
    bounds: vec2f,
    per_voxel: u32,
}

alias Params = Clip;

@group(0) @binding(1) var<storage, read_write> image: array<f32>;
@group(0) @binding(2) var<storage, read> lower: array<f32>;
@group(0) @binding(3) var<storage, read> upper: array<f32>;

fn element(index: u32, at: u32) {
    let range = limits(at);
    image[at] = min(max(image[at], range.x), range.y);
}
