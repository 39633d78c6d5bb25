// Convolves each line with symmetric taps, directly. A thread makes one bin of four lines, from tiles that its workgroup shares.

struct Convolve {
    header: Header,
}

alias Params = Convolve;

@group(0) @binding(1) var<storage, read_write> out: array<f32>;
@group(0) @binding(2) var<storage, read> data: array<f32>;
@group(0) @binding(3) var<storage, read> taps: array<f32>;

const TILE: u32 = 64u;

var<workgroup> values: array<vec4f, TILE>;
var<workgroup> weights: array<f32, 2u * TILE>;

fn tap(distance: i32) -> f32 {
    let index = u32(abs(distance));
    if index < params.header.out.shape.x {
        return taps[params.header.source.skip + index];
    }
    return 0.0;
}

@compute @workgroup_size(TILE)
fn main(thread: Thread) {
    begin(thread);
    let bins = params.header.out.shape.x;
    let tiles = (bins + TILE - 1u) / TILE;
    let first_bin = group_index(thread) % tiles * TILE;
    let lines = group_index(thread) / tiles * 4u + vec4u(0u, 1u, 2u, 3u);
    let count = params.header.out.count / bins;
    let starts = params.header.out.skip + min(lines, vec4u(count - 1u)) * bins;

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
        if bin < bins && lines[k] < count {
            out[starts[k] + bin] = sum[k];
        }
    }
}
