// out = image, blurred by [1 2 1]/4 along one axis. Beyond its edge the image repeats its last voxel.

struct Blur {
    header: Header,
    axis: u32,
}

alias Params = Blur;

@group(0) @binding(1) var<storage, read_write> out: array<f32>;
@group(0) @binding(2) var<storage, read> image: array<f32>;

fn element(index: u32, at: u32) {
    let place = position(params.header.out, index)[params.axis];
    let stride = strides(params.header.out)[params.axis];
    let before = at - select(0u, stride, place > 0u);
    let after = at + select(0u, stride, place + 1u < params.header.out.shape[params.axis]);
    out[at] = 0.25 * (image[before] + image[after]) + 0.5 * image[at];
}
