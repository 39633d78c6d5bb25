// Adds a table of fan views to a piece of the image, four slices to a thread. It applies Aᵀ, or if `interpolate` is set the
// weighted interpolation of filtered back projection.

struct FanBack {
    header: Header,
    first_row: u32,
    interpolate: u32,
}

alias Params = FanBack;

@compute @workgroup_size(GROUP)
fn main(thread: Thread) {
    begin(thread);
    let out = params.header.out;
    let part = params.header.source;
    // There is a layer of workgroups for each of the table's.
    let place = tile_corner(out, vec3u(16u, 16u, 1u), thread) + in_square(thread);
    let voxel = vec3u(out.origin.xy + place.xy, params.first_row + 4u * place.z);
    if any(place.xy >= out.extent.xy) || voxel.z + 4u <= out.origin.z || voxel.z >= out.origin.z + out.extent.z {
        return;
    }
    let column = centred(out, voxel.xy);
    let interpolate = params.interpolate != 0u;
    var sum = vec4f();
    for (var view = part.origin.y; view < part.origin.y + part.extent.y; view++) {
        let fall = fall_of(view, column);
        let bins = bins_around(fall.bin, select(fall.reach, 1.0, interpolate));
        for (var bin = bins.x; bin < bins.y; bin++) {
            var weight = (1.0 - abs(f32(bin) - fall.bin)) * nearness_squared(fall);
            if !interpolate {
                weight = meeting(view, bin, column).x;
            }
            sum += weight * table[address(part, vec3u(bin, view, place.z))];
        }
    }
    add_upwards(voxel, sum);
}
