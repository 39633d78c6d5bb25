// Adds `batch` parallel views, from view `source.first`, to a piece of the image. One thread gathers for one pixel, and a
// workgroup covers a square, whose pixels share few bins. `reach` bins can reach a pixel.

struct ParallelBack {
    header: Header,
    reach: u32,
}

@group(0) @binding(0) var<uniform> params: ParallelBack;
@group(0) @binding(1) var<storage, read_write> image: array<f32>;
@group(0) @binding(2) var<storage, read> data: array<f32>;
@group(0) @binding(3) var<storage, read> walks: array<Walk>;

@compute @workgroup_size(GROUP)
fn main(thread: Thread) {
    let pixel = params.header.out.origin + tile_corner(params.header.out, thread) + vec3u(thread.local % 16u, thread.local / 16u, 0u);
    if !holds(params.header.out, pixel) || !holds_slice(params.header.source, pixel.z) {
        return;
    }
    let centred = vec2f(pixel.xy) - 0.5 * vec2f(params.header.out.shape.xy - 1u);
    let bins = params.header.source.shape.x;
    let middle = 0.5 * f32(bins - 1u);

    var sum = 0.0;
    for (var view = params.header.source.first; view < params.header.source.first + params.header.batch; view++) {
        let walk = walks[view];
        let at = select(centred, centred.yx, walk.length < 0.0);
        let nearest = (at.x - crossing(walk, 0.0, at.y)) / walk.per_bin + middle;
        let first = i32(floor(nearest + 1.0 - 0.5 * f32(params.reach)));
        let start = address(params.header.source, vec3u(0u, view, pixel.z));
        for (var bin = first; bin < first + i32(params.reach); bin++) {
            if u32(bin) < bins {
                let weight = max(1.0 - abs(crossing(walk, f32(bin) - middle, at.y) - at.x), 0.0);
                sum += weight * abs(walk.length) * data[start + u32(bin)];
            }
        }
    }
    let at = address(params.header.out, pixel);
    image[at] = select(image[at], 0.0, params.header.source.first == 0u) + sum;
}
