//! The linear system of least powers: p = G p + b, where G is what each device must answer of the others.
//!
//! A positive solution exists exactly when elimination of I − G without pivoting meets only positive
//! pivots. That elimination adds only terms of one sign off the diagonal, so each power keeps its relative
//! accuracy however far apart the gains are. A general solver's row exchanges would lose both properties.

/// The LU factors of I − G.
pub struct Factors {
    size: usize,
    entries: Vec<f64>,
}

impl Factors {
    /// `entries` holds G by rows: none negative, and zero on the diagonal.
    /// The error is the first row at which the devices so far drown each other out at any power.
    pub fn new(size: usize, mut entries: Vec<f64>) -> Result<Self, usize> {
        entries.iter_mut().for_each(|entry| *entry = -*entry);
        entries.iter_mut().step_by(size + 1).for_each(|entry| *entry = 1.0);
        for step in 0..size {
            let (above, below) = entries.split_at_mut((step + 1) * size);
            let (pivot, rest) = (above[step * size + step], &above[step * size + step + 1..]);
            if pivot.is_nan() || pivot <= 0.0 {
                return Err(step);
            }
            for row in below.chunks_exact_mut(size).filter(|row| row[step] != 0.0) {
                row[step] /= pivot;
                let factor = row[step];
                add_scaled(&mut row[step + 1..], -factor, rest);
            }
        }
        Ok(Self { size, entries })
    }

    /// Turns b into p.
    pub fn solve(&self, values: &mut [f64]) {
        for k in 0..self.size {
            values[k] -= dot(&self.row(k)[..k], &values[..k]);
        }
        for k in (0..self.size).rev() {
            values[k] = (values[k] - dot(&self.row(k)[k + 1..], &values[k + 1..])) / self.row(k)[k];
        }
    }

    /// Turns the price of each device's watt into its full price, with all the watts that answer it.
    pub fn solve_transposed(&self, values: &mut [f64]) {
        for k in 0..self.size {
            values[k] /= self.row(k)[k];
            let value = values[k];
            add_scaled(&mut values[k + 1..], -value, &self.row(k)[k + 1..]);
        }
        for k in (0..self.size).rev() {
            let value = values[k];
            add_scaled(&mut values[..k], -value, &self.row(k)[..k]);
        }
    }

    fn row(&self, k: usize) -> &[f64] {
        &self.entries[k * self.size..][..self.size]
    }
}

/// Of two slices of one length, summed in lanes so that it vectorises.
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<4>(), b.as_chunks::<4>());
    let mut sums = [0.0; 4];
    for (a, b) in a.iter().zip(b) {
        sums = [sums[0] + a[0] * b[0], sums[1] + a[1] * b[1], sums[2] + a[2] * b[2], sums[3] + a[3] * b[3]];
    }
    sums.iter().sum::<f64>() + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f64>()
}

pub fn add_scaled(sums: &mut [f64], factor: f64, terms: &[f64]) {
    sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += factor * term);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn powers_twelve_orders_apart_are_each_exact() {
        let factors = Factors::new(2, vec![0.0, 0.5e-12, 1.5e12, 0.0]).unwrap();
        let (mut powers, mut prices) = ([1e-12, 1.0], [1.0, 1e-12]);
        factors.solve(&mut powers);
        factors.solve_transposed(&mut prices);
        for (found, exact) in powers.into_iter().chain(prices).zip([6e-12, 10.0, 10.0, 6e-12]) {
            assert!((found / exact - 1.0).abs() < 1e-14, "{found} is not {exact}");
        }
    }

    #[test]
    fn devices_that_drown_each_other_out_have_no_powers() {
        assert_eq!(Factors::new(2, vec![0.0, 0.5, 2.0, 0.0]).err(), Some(1));
    }
}
