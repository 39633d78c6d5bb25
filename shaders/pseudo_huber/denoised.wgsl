// The image that belongs to the dual.

struct Denoised {
    header: Header,
    bounds: vec2f,
    across_slices: u32,
}

alias Params = Denoised;

@group(0) @binding(1) var<storage, read_write> image: array<f32>;
@group(0) @binding(2) var<storage, read> prox_input: array<f32>;
@group(0) @binding(3) var<storage, read> flux_x: array<f32>;
@group(0) @binding(4) var<storage, read> flux_y: array<f32>;
@group(0) @binding(5) var<storage, read> flux_z: array<f32>;

fn element(index: u32, at: u32) {
    image[at] = denoised(position(params.header.out, index), at);
}
