// Adds one piece of an image to the mean, over each cell, of one kind of size.

struct CellMeans {
    header: Header,
    kind: u32,
    across: u32,
}

alias Params = CellMeans;

@group(0) @binding(1) var<storage, read_write> map: array<f32>;
@group(0) @binding(2) var<storage, read> image: array<f32>;
@group(0) @binding(3) var<storage, read> other: array<f32>;

const DISTANCE: u32 = 1u;
const SLOPE_WITHIN: u32 = 2u;
const SLOPE_ACROSS: u32 = 3u;

fn size_at(voxel: vec3u) -> f32 {
    let part = params.header.source;
    let at = address(part, voxel);
    let back = select(vec3u(), strides(part), voxel > vec3u());
    let on = select(vec3u(), strides(part), voxel + 1u < part.shape);
    switch params.kind {
        case DISTANCE: {
            return abs(image[at] - other[at]);
        }
        case SLOPE_WITHIN: {
            let along = back.x * on.x;
            return abs(image[at - back.y] - image[at + on.y]) + abs(image[at - along] - image[at + along]);
        }
        case SLOPE_ACROSS: {
            return abs(image[at - params.across * back.z] - image[at + params.across * on.z]);
        }
        default: {
            return abs(image[at]);
        }
    }
}

fn element(index: u32, at: u32) {
    let part = params.header.source;
    let corner = position(params.header.out, index) * vec3u(CELL, CELL, 1u);
    let sides = min(vec2u(CELL), part.shape.xy - corner.xy);
    var sum = 0.0;
    for (var y = 0u; y < sides.y; y++) {
        if holds(part, corner + vec3u(0u, y, 0u)) {
            for (var x = 0u; x < sides.x; x++) {
                sum += size_at(corner + vec3u(x, y, 0u));
            }
        }
    }
    map[at] = select(map[at], 0.0, all(part.origin == vec3u())) + sum / f32(sides.x * sides.y);
}
