// Copies what one piece of an image has of the middle of each slice.

struct Middle {
    header: Header,
}

alias Params = Middle;

@group(0) @binding(1) var<storage, read_write> out: array<f32>;
@group(0) @binding(2) var<storage, read> image: array<f32>;

fn element(index: u32, at: u32) {
    let voxel = position(params.header.out, index) + (params.header.source.shape - params.header.out.shape) / 2u;
    if holds(params.header.source, voxel) {
        out[at] = image[address(params.header.source, voxel)];
    }
}
