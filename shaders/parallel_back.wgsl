// Adds `batch` parallel views, from view `source.first`, to a piece of the image. One thread gathers for one pixel, and a
// workgroup covers a square, whose pixels share few bins. `mode` bins can reach a pixel.

@group(0) @binding(1) var<storage, read_write> image: array<f32>;
@group(0) @binding(2) var<storage, read> data: array<f32>;
@group(0) @binding(3) var<storage, read> walks: array<Walk>;

@compute @workgroup_size(GROUP)
fn main(thread: Thread) {
    let pixel = params.out.origin + tile_corner(params.out, thread) + vec3u(thread.local % 16u, thread.local / 16u, 0u);
    if !holds(params.out, pixel) {
        return;
    }
    let centred = vec2f(pixel.xy) - 0.5 * vec2f(params.out.shape.xy - 1u);
    let bins = params.source.shape.x;
    let middle = 0.5 * f32(bins - 1u);

    var sum = 0.0;
    for (var view = params.source.first; view < params.source.first + params.batch; view++) {
        let walk = walks[view];
        let at = select(centred, centred.yx, walk.length < 0.0);
        let nearest = (at.x - crossing(walk, 0.0, at.y)) / walk.per_bin + middle;
        let first = i32(floor(nearest + 1.0 - 0.5 * f32(params.mode)));
        let start = address(params.source, vec3u(0u, view, 0u));
        for (var bin = first; bin < first + i32(params.mode); bin++) {
            if u32(bin) < bins {
                let weight = max(1.0 - abs(crossing(walk, f32(bin) - middle, at.y) - at.x), 0.0);
                sum += weight * abs(walk.length) * data[start + u32(bin)];
            }
        }
    }
    let at = address(params.out, pixel);
    image[at] = select(image[at], 0.0, params.source.first == 0u) + sum;
}
