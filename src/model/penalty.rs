//! The penalty, as plain values.

/// λ·Σ(√(ρ² + |Dy|²) − ρ), with |·| taken over all axes at once if `isotropic`, else axis by axis.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Penalty {
    pub isotropic: bool,
    pub lambda: f32,
    pub rho: f32,
}
