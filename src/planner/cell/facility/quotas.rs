//! How many cells a plan must admit, of each rank or in all.

use super::instance::{Client, Instance};

/// So many of these cells must be admitted, and it does not matter which.
#[derive(Clone)]
pub struct Quota {
    pub cells: Vec<usize>,
    pub least: usize,
}

/// What a plan must admit.
#[derive(Clone)]
pub struct Quotas(pub Vec<Quota>);

impl Quotas {
    /// A quota for each rank.
    pub fn by_rank(instance: &Instance, counts: &[usize]) -> Self {
        let mut quotas: Vec<_> = counts.iter().map(|&least| Quota { cells: Vec::new(), least }).collect();
        for (cell, client) in instance.clients.iter().enumerate().filter(|(_, client)| client.is_hopeful()) {
            quotas[client.rank].cells.push(cell);
        }
        Self(quotas)
    }

    /// One quota, whatever the ranks.
    pub fn overall(instance: &Instance, least: usize) -> Self {
        let cells = (0..instance.clients.len()).filter(|&cell| instance.clients[cell].is_hopeful()).collect();
        Self(vec![Quota { cells, least }])
    }

    /// The cells of least total value that meet the quotas. Any of negative value is among them.
    pub fn cheapest(&self, values: &[f64], chosen: &mut Vec<usize>) {
        chosen.clear();
        for Quota { cells, least } in &self.0 {
            let start = chosen.len();
            chosen.extend(cells);
            if *least < cells.len() {
                let count = cells.iter().filter(|&&cell| values[cell] < 0.0).count().max(*least);
                chosen[start..].select_nth_unstable_by(count.min(cells.len() - 1), |&a, &b| {
                    values[a].total_cmp(&values[b])
                });
                chosen.truncate(start + count);
            }
        }
    }

    /// The least total size, as `size` measures it, of cells that meet the quotas.
    pub fn least_total(&self, instance: &Instance, size: impl Fn(&Client) -> f64) -> f64 {
        let (sizes, mut chosen): (Vec<f64>, _) = (instance.clients.iter().map(size).collect(), Vec::new());
        self.cheapest(&sizes, &mut chosen);
        chosen.iter().map(|&cell| sizes[cell]).sum()
    }
}
