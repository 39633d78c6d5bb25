// Sums the kernel's `term` over a piece, in a fixed order: a strided run per thread, then a tree per workgroup.
// The workgroups may come in several dispatches, so `source.count` says how many there are.

@group(0) @binding(1) var<storage, read_write> sums: array<vec4f>;

var<workgroup> tree: array<vec3f, GROUP>;

@compute @workgroup_size(GROUP)
fn main(thread: Thread) {
    begin(thread);
    var sum = vec3f();
    for (var index = element_index(thread); index < params.header.out.count; index += params.header.source.count * GROUP) {
        sum += term(index);
    }
    tree[thread.local] = sum;
    workgroupBarrier();
    if thread.local < 16u {
        for (var k = 16u; k < GROUP; k += 16u) {
            sum += tree[thread.local + k];
        }
        tree[thread.local] = sum;
    }
    workgroupBarrier();
    if thread.local == 0u {
        for (var k = 1u; k < 16u; k++) {
            sum += tree[k];
        }
        sums[params.header.slot + group_index(thread)] = vec4f(sum, 0.0);
    }
}
