// Ends every submission, and proves that it ran.

struct Receipt {
    header: Header,
    number: u32,
}

alias Params = Receipt;

@group(0) @binding(1) var<storage, read_write> receipt: u32;

@compute @workgroup_size(1)
fn main(thread: Thread) {
    begin(thread);
    receipt = params.number;
}
