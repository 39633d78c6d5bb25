//! Few-by-few algebra, on the stack.

pub(crate) type Vector<const N: usize> = [f64; N];
pub(crate) type Matrix<const N: usize> = [[f64; N]; N];

pub(crate) fn inner<const N: usize>(a: &Vector<N>, b: &Vector<N>) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

pub(crate) fn norm<const N: usize>(a: &Vector<N>) -> f64 {
    inner(a, a).sqrt()
}

pub(crate) fn cross(a: &Vector<3>, b: &Vector<3>) -> Vector<3> {
    [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
}

/// Gaussian elimination with partial pivoting. A singular matrix gives values that are not finite.
pub(crate) fn solve<const N: usize>(mut matrix: Matrix<N>, mut right: Vector<N>) -> Vector<N> {
    for column in 0..N {
        let pivot = (column..N).max_by(|&a, &b| matrix[a][column].abs().total_cmp(&matrix[b][column].abs()));
        matrix.swap(column, pivot.unwrap_or(column));
        right.swap(column, pivot.unwrap_or(column));
        let leading = matrix[column];
        for row in (0..N).filter(|&row| row != column) {
            let factor = matrix[row][column] / leading[column];
            matrix[row].iter_mut().zip(leading).for_each(|(entry, leading)| *entry -= factor * leading);
            right[row] -= factor * right[column];
        }
    }
    std::array::from_fn(|row| right[row] / matrix[row][row])
}
