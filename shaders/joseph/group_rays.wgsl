// Makes the table of a fan's or cone's back projection. Each entry has the four rays that a voxel needs, which lie `bins`
// and `rows` from its own place. Layers of entries are `row_step` rows apart. The last layer holds each bin's path.

struct GroupRays {
    header: Header,
    bins: vec4i,
    rows: vec4i,
    row_step: u32,
    // Whether each ray is multiplied by the length of its steps.
    lengthen: u32,
}

alias Params = GroupRays;

@group(0) @binding(1) var<storage, read_write> table: array<vec4f>;

fn element(index: u32, at: u32) {
    let entry = position(params.header.out, index);
    let path = divergent_path(entry.y, entry.x);
    if entry.z + 1u == params.header.out.extent.z {
        table[at] = vec4f(path.crossing, path.slope, select(path.rise, -path.rise, path.steep), path.rise_per_line);
        return;
    }
    let bins = entry.x + bitcast<vec4u>(params.bins);
    let rows = params.header.source.origin.z + entry.z * params.row_step + bitcast<vec4u>(params.rows);
    var values = vec4f();
    for (var k = 0u; k < 4u; k++) {
        let row = min(rows[k], params.header.source.shape.z);
        values[k] = datum(vec3u(bins[k], entry.y, rows[k])) * select(1.0, step_length(path, f32(row)), params.lengthen != 0u);
    }
    table[at] = values;
}
