// Adds Aᵀ of some views with any pose to a piece of the image. For FBP each voxel interpolates the views instead, whose first
// and last row go on for ever.

struct PosedBack {
    header: Header,
    first_view: u32,
    end_view: u32,
    interpolate: u32,
}

alias Params = PosedBack;

@group(0) @binding(1) var<storage, read_write> image: array<f32>;
@group(0) @binding(2) var<storage, read> data: array<f32>;

fn datum(view: u32, pixel: vec2f) -> f32 {
    let part = params.header.source;
    let at = vec3u(bitcast<u32>(i32(pixel.x)), view, bitcast<u32>(i32(pixel.y)));
    if holds(part, at) {
        return data[address(part, at)];
    }
    return 0.0;
}

fn interpolated(view: u32, pixel: vec2f) -> f32 {
    let size = vec2f(params.header.source.shape.xz);
    let place = clamp(pixel, vec2f(-1.0, 0.0), size - vec2f(0.0, 1.0));
    let corner = floor(place);
    let share = place - corner;
    let below = mix(datum(view, corner), datum(view, corner + vec2f(1.0, 0.0)), share.x);
    return mix(below, mix(datum(view, corner + vec2f(0.0, 1.0)), datum(view, corner + 1.0), share.x), share.y);
}

fn element(index: u32, at: u32) {
    let part = params.header.source;
    let voxel = vec3f(position(params.header.out, index)) - middle(params.header.out);
    var sum = 0.0;
    for (var view = params.first_view; view < params.end_view; view++) {
        let bundle = bundles[view];
        let matrix = bundle.matrix;
        let seen = vec4f(voxel, 1.0) * matrix;
        let nearness = 1.0 / max(seen.z, 1e-6);
        let pixel = seen.xy * nearness;
        if params.interpolate != 0u {
            sum += interpolated(view, pixel + middle(part).xz) * nearness * nearness * bundle.gain;
            continue;
        }
        // The pixels whose rays pass within a voxel of it along every axis.
        let one = vec3f(1.0);
        let slopes = vec2f(dot(abs(matrix[0].xyz - pixel.x * matrix[2].xyz), one), dot(abs(matrix[1].xyz - pixel.y * matrix[2].xyz), one));
        let reach = slopes / max(seen.z - dot(abs(matrix[2].xyz), one), 1e-6);
        let first = max(ceil(pixel + middle(part).xz - reach), vec2f(part.origin.xz));
        let last = min(pixel + middle(part).xz + reach, vec2f(part.origin.xz + part.extent.xz - 1u));
        for (var row = first.y; row <= last.y; row += 1.0) {
            for (var bin = first.x; bin <= last.x; bin += 1.0) {
                let ray = ray_of(bundle, vec2f(bin, row) - middle(part).xz);
                let tents = saturate(1.0 - abs(ray.start + dot(ray.axis, voxel) * ray.step - voxel));
                sum += tents.x * tents.y * tents.z * ray.length * datum(view, vec2f(bin, row));
            }
        }
    }
    image[at] += sum;
}
