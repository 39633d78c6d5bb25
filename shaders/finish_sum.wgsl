// Adds up the workgroups' sums of a reduction.

struct FinishSum {
    header: Header,
}

alias Params = FinishSum;

@group(0) @binding(2) var<storage, read> partial: array<vec4f>;

fn term(index: u32) -> vec3f {
    return partial[params.header.out.skip + index].xyz;
}
