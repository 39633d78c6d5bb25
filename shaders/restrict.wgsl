// Adds one piece of the fine image to coarse = R·fine.

struct Restrict {
    header: Header,
}

alias Params = Restrict;

@group(0) @binding(1) var<storage, read_write> coarse: array<f32>;
@group(0) @binding(2) var<storage, read> fine: array<f32>;

fn element(index: u32, at: u32) {
    let parent = position(params.header.out, index);
    let range = children(parent);
    var sum = 0.0;
    for (var z = range[0].z; z < range[1].z; z++) {
        for (var y = range[0].y; y < range[1].y; y++) {
            for (var x = range[0].x; x < range[1].x; x++) {
                let child = vec3u(x, y, z);
                let weight = prolongation_weight(child, parent, params.header.source.shape, params.header.out.shape);
                sum += weight * fine[address(params.header.source, child)];
            }
        }
    }
    let scale = halving_scale(params.header.source.shape, params.header.out.shape);
    coarse[at] = select(coarse[at], 0.0, all(params.header.source.origin == vec3u())) + sum * scale.x * scale.y * scale.z;
}
