// Convolves `batch` lines, from line `out.first` of a piece, with symmetric taps. It is direct, because a long FFT does
// not fit a workgroup's memory. A thread makes one bin of four lines, from tiles that its workgroup shares.

struct Convolve {
    header: Header,
}

@group(0) @binding(0) var<uniform> params: Convolve;
@group(0) @binding(1) var<storage, read_write> out: array<f32>;
@group(0) @binding(2) var<storage, read> data: array<f32>;
@group(0) @binding(3) var<storage, read> taps: array<f32>;

const TILE: u32 = 64u;

var<workgroup> values: array<vec4f, TILE>;
var<workgroup> weights: array<f32, 2u * TILE>;

fn tap(distance: i32) -> f32 {
    let index = u32(abs(distance));
    if index < params.header.out.shape.x {
        return taps[index];
    }
    return 0.0;
}

@compute @workgroup_size(TILE)
fn main(thread: Thread) {
    let bins = params.header.out.shape.x;
    let tiles = (bins + TILE - 1u) / TILE;
    let first_bin = group_index(thread) % tiles * TILE;
    let lines = group_index(thread) / tiles * 4u + vec4u(0u, 1u, 2u, 3u);
    let starts = params.header.out.skip + (params.header.out.first + min(lines, vec4u(params.header.batch - 1u))) * bins;

    var sum = vec4f();
    for (var start = 0u; start < bins; start += TILE) {
        var value = vec4f();
        if start + thread.local < bins {
            let at = starts + start + thread.local;
            value = vec4f(data[at.x], data[at.y], data[at.z], data[at.w]);
        }
        values[thread.local] = value;
        let distance = i32(first_bin + thread.local) - i32(start);
        weights[thread.local] = tap(distance - i32(TILE));
        weights[thread.local + TILE] = tap(distance);
        workgroupBarrier();
        for (var k = 0u; k < TILE; k++) {
            sum += values[k] * weights[thread.local + TILE - k];
        }
        workgroupBarrier();
    }
    let bin = first_bin + thread.local;
    for (var k = 0u; k < 4u; k++) {
        if bin < bins && lines[k] < params.header.batch {
            out[starts[k] + bin] = sum[k];
        }
    }
}
