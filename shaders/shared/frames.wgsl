// Reads the line at `start` of a piece of the image, or of its transpose if `steep`. Outside it is zero.
fn voxel(steep: bool, start: u32, at: i32, width: u32) -> f32 {
    if u32(at) >= width {
        return 0.0;
    }
    if steep {
        return transposed[start + u32(at)];
    }
    return image[params.header.source.skip + start + u32(at)];
}

fn between(steep: bool, start: u32, left: i32, share: f32, width: u32) -> f32 {
    return mix(voxel(steep, start, left, width), voxel(steep, start, left + 1, width), share);
}
