// out += Dᵀ·flux.

struct DifferencesTransposed {
    header: Header,
    across_slices: u32,
}

alias Params = DifferencesTransposed;

@group(0) @binding(1) var<storage, read_write> out: array<f32>;
@group(0) @binding(2) var<storage, read> flux_x: array<f32>;
@group(0) @binding(3) var<storage, read> flux_y: array<f32>;
@group(0) @binding(4) var<storage, read> flux_z: array<f32>;

fn element(index: u32, at: u32) {
    out[at] -= divergence(position(params.header.out, index), at);
}
