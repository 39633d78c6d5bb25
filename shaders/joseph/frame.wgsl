// Copies some lines of a piece of the image into a frame, with zeros around them, so that the projectors need no
// branches. If `steep`, the lines are columns, and go through a workgroup tile so that reads and writes are both coalesced.

struct Frame {
    header: Header,
    steep: u32,
    // The frame's first line in the piece, and the slices of zeros that it starts with.
    first_line: u32,
    margin: u32,
}

alias Params = Frame;

@group(0) @binding(1) var<storage, read_write> frame: array<f32>;
@group(0) @binding(2) var<storage, read> image: array<f32>;

// The spare column keeps a tile's columns in different memory banks.
var<workgroup> tile: array<array<f32, 17>, 16>;

@compute @workgroup_size(GROUP)
fn main(thread: Thread) {
    begin(thread);
    let steep = params.steep != 0u;
    let corner = tile_corner(params.header.out, vec3u(16u, 16u, 1u), thread);
    let own = in_square(thread);
    let read = select(own, own.yxz, steep);
    let place = corner + read + vec3u(0u, params.first_line, 0u) - vec3u(1u, 0u, params.margin);
    let voxel = params.header.source.origin + select(place, place.yxz, steep);
    var value = 0.0;
    if holds(params.header.source, voxel) {
        value = image[address(params.header.source, voxel)];
    }
    tile[read.y][read.x] = value;
    workgroupBarrier();
    if holds(params.header.out, corner + own) {
        frame[address(params.header.out, corner + own)] = tile[own.y][own.x];
    }
}
