//! Least-squares parabolas.

/// The coefficients of 1, x and x².
#[derive(Clone, Copy, Default)]
pub(super) struct Parabola(pub [f32; 3]);

/// One degree's part of a fit. The parts are independent, so any may be left out.
#[derive(Clone, Copy, Default)]
pub(super) struct Term {
    /// Has the sign of the highest coefficient. Noise alone makes it as large as the noise in one point.
    pub size: f32,
    pub curve: Parabola,
}

impl Parabola {
    pub fn at(&self, x: f32) -> f32 {
        self.0[0] + x * (self.0[1] + x * self.0[2])
    }

    /// The level, the slope and the bend of points whose x is of the order of 1.
    pub fn terms(points: &[(f32, f32)]) -> [Term; 3] {
        let at = |curve: &[f64; 3], x: f32| curve[0] + f64::from(x) * (curve[1] + f64::from(x) * curve[2]);
        let inner = |a: &[f64; 3], b: &[f64; 3]| points.iter().map(|&(x, _)| at(a, x) * at(b, x)).sum::<f64>();
        let (mut basis, mut terms) = (Vec::new(), [Term::default(); 3]);
        for (degree, term) in terms.iter_mut().enumerate().take(points.len()) {
            let mut curve: [f64; 3] = std::array::from_fn(|power| f64::from(power == degree));
            for lower in &basis {
                let shared = inner(&curve, lower);
                curve = std::array::from_fn(|power| curve[power] - shared * lower[power]);
            }
            let norm = inner(&curve, &curve).sqrt();
            curve = curve.map(|coefficient| coefficient / norm);
            let size: f64 = points.iter().map(|&(x, y)| at(&curve, x) * f64::from(y)).sum();
            *term = Term { size: size as f32, curve: Self(curve.map(|unit| (size * unit) as f32)) };
            basis.push(curve);
        }
        terms
    }

    pub fn sum(terms: &[Term]) -> Self {
        Self(std::array::from_fn(|power| terms.iter().map(|term| term.curve.0[power]).sum()))
    }
}

/// Where one of `count` equal parts lies, between −1 and 1.
pub(super) fn across(index: f32, count: usize) -> f32 {
    (2.0 * index + 1.0) / count as f32 - 1.0
}
