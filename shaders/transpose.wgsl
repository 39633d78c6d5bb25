// Transposes a piece of a slice, through a workgroup tile so that reads and writes are both coalesced.

@group(0) @binding(1) var<storage, read_write> transposed: array<f32>;
@group(0) @binding(2) var<storage, read> image: array<f32>;

// The spare column keeps a tile's columns in different memory banks.
var<workgroup> tile: array<array<f32, 17>, 16>;

@compute @workgroup_size(GROUP)
fn main(thread: Thread) {
    let size = params.source.extent.xy;
    let across = (size.x + 15u) / 16u;
    let corner = 16u * vec2u(group_index(thread) % across, group_index(thread) / across);
    let local = vec2u(thread.local % 16u, thread.local / 16u);
    let read_at = corner + local;
    if all(read_at < size) {
        tile[local.y][local.x] = image[params.source.skip + read_at.y * size.x + read_at.x];
    }
    workgroupBarrier();
    let write_at = corner + local.yx;
    if all(write_at < size) {
        transposed[write_at.x * size.y + write_at.y] = tile[local.x][local.y];
    }
}
