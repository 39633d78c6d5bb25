//! How a real detector is turned against an ideal one, which is upright and faces the source.

/// Angles are in radians. The point that faces the source across the axis stays in place.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Turn {
    /// Within the detector's plane. Positive if the axis moves to higher bins as the rows rise.
    pub tilt: f64,
    /// Out of it. Positive if the higher bins, and the higher rows, are further from the source.
    pub slant: [f64; 2],
    /// From the source to that point, in pixels. Only a slant needs it.
    pub distance: f64,
}

impl Turn {
    /// Where the ray through a place on the ideal detector meets the real one. Both are rows and bins from that point.
    pub fn place(self, [mut up, mut out]: [f64; 2]) -> [f64; 2] {
        if self.slant != [0.0; 2] {
            let [(yaw_sin, yaw_cos), (pitch_sin, pitch_cos)] = self.slant.map(f64::sin_cos);
            let facing = self.distance * yaw_cos * pitch_cos;
            let reach = facing / (facing - out * yaw_sin * pitch_cos - up * pitch_sin);
            let [x, y, depth] = [reach * out, reach * up, (reach - 1.0) * self.distance];
            (out, up) = (x * yaw_cos + depth * yaw_sin, y * pitch_cos + (depth * yaw_cos - x * yaw_sin) * pitch_sin);
        }
        let (sin, cos) = self.tilt.sin_cos();
        [up * cos - out * sin, up * sin + out * cos]
    }
}
