// What the three nearest layers have sent to a voxel. An outer layer keeps what it sent beyond the edge.
fn received(index: u32, at: u32) -> f32 {
    let axis = params.axes - 1u;
    let layer = position(params.header.out, index)[axis];
    let stride = strides(params.header.out)[axis];
    var from_before = sent_back[at];
    var from_after = sent_on[at];
    if layer > 0u { from_before = sent_on[at - stride]; }
    if layer + 1u < params.header.out.shape[axis] { from_after = sent_back[at + stride]; }
    return from_before + sent_own[at] + from_after;
}
