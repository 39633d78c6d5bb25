// Adds one piece of the coarse image to fine = P·coarse.

struct Prolong {
    header: Header,
}

alias Params = Prolong;

@group(0) @binding(1) var<storage, read_write> fine: array<f32>;
@group(0) @binding(2) var<storage, read> coarse: array<f32>;

fn element(index: u32, at: u32) {
    let child = position(params.header.out, index);
    let below = vec3u(to_coarse(child, params.header.out.shape, params.header.source.shape));
    var sum = select(fine[at], 0.0, all(params.header.source.origin == vec3u()));
    for (var corner = 0u; corner < 8u; corner++) {
        let parent = below + vec3u(corner & 1u, (corner >> 1u) & 1u, corner >> 2u);
        if holds(params.header.source, parent) {
            let weight = prolongation_weight(child, parent, params.header.out.shape, params.header.source.shape);
            sum += weight * coarse[address(params.header.source, parent)];
        }
    }
    fine[at] = sum;
}
