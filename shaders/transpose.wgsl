// Transposes each slice of a piece, through a workgroup tile so that reads and writes are both coalesced.

struct Transpose {
    header: Header,
}

@group(0) @binding(0) var<uniform> params: Transpose;
@group(0) @binding(1) var<storage, read_write> transposed: array<f32>;
@group(0) @binding(2) var<storage, read> image: array<f32>;

// The spare column keeps a tile's columns in different memory banks.
var<workgroup> tile: array<array<f32, 17>, 16>;

@compute @workgroup_size(GROUP)
fn main(thread: Thread) {
    let size = params.header.source.extent;
    let corner = tile_corner(params.header.source, thread);
    let local = vec3u(thread.local % 16u, thread.local / 16u, 0u);
    let read_at = corner + local;
    if all(read_at < size) {
        tile[local.y][local.x] = image[address(params.header.source, params.header.source.origin + read_at)];
    }
    workgroupBarrier();
    let write_at = corner + local.yxz;
    if all(write_at < size) {
        transposed[(write_at.z * size.x + write_at.x) * size.y + write_at.y] = tile[local.x][local.y];
    }
}
