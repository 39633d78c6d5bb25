// Adds what was sent to each voxel.

struct AddPull {
    header: Header,
    axes: u32,
}

alias Params = AddPull;

@group(0) @binding(1) var<storage, read_write> out: array<f32>;
@group(0) @binding(2) var<storage, read> sent_back: array<f32>;
@group(0) @binding(3) var<storage, read> sent_own: array<f32>;
@group(0) @binding(4) var<storage, read> sent_on: array<f32>;

fn element(index: u32, at: u32) {
    out[at] += received(index, at);
}
