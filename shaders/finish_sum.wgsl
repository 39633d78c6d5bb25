// Adds up the workgroups' sums of a reduction.

struct FinishSum {
    header: Header,
}

@group(0) @binding(0) var<uniform> params: FinishSum;
@group(0) @binding(2) var<storage, read> partial: array<vec4f>;

fn term(index: u32) -> vec3f {
    return partial[index].xyz;
}
