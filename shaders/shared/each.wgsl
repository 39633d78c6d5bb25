// Calls the kernel's `element` once for each element of a piece, with its index there and its address in the binding.

@compute @workgroup_size(GROUP)
fn main(thread: Thread) {
    begin(thread);
    let index = element_index(thread);
    if index < params.header.out.count {
        element(index, params.header.out.skip + index);
    }
}
