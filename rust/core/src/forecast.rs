//! Learns each node's demand from the optima of sampled instances.

use std::sync::{Arc, Mutex};

use crate::compare::Source;
use crate::memory::filled;
use crate::random::{Purpose, Seed, Source as _};
use crate::{Result, Watch, optimum, parallel};

/// One arrival. Whole numbers add up to the same in any order, and so on any number of threads.
const ONE: u64 = 1 << 20;
/// An arrival counts mostly for the node that the optimum gives it to, and in full if that node is short of budget.
/// The rest is spread over its neighbours, as is an arrival that the optimum cannot serve.
const SPREAD: u64 = ONE / 10;

/// In each of `bins` equal shares of the arrivals, the mean demand for each node. Progress is in samples.
pub fn learn(
    source: Source,
    (n, bins): (usize, usize),
    seed: Seed,
    (samples, threads): (usize, usize),
    watch: &mut Watch,
) -> Result<Vec<f64>> {
    let totals = Mutex::new(filled(n * bins, 0u128)?);
    parallel::for_each(0..samples, threads, watch, |sample, watch| {
        let stream = |purpose| seed.stream(sample as u64, purpose);
        let mut instance = source.draw(stream(Purpose::Arrivals), watch)?.into_owned();
        Arc::make_mut(&mut instance.graph).rotate_rows(stream(Purpose::Policy).word());
        let (best, mut demand) = (optimum::solve(&instance, watch)?, filled(n * bins, 0u64)?);
        for (arrival, (&node, &short)) in best.assignment.iter().zip(&best.cut).enumerate() {
            let (row, demand) = (instance.graph.row(arrival), demand.get_mut(arrival * bins / best.cut.len() * n..));
            let (demand, spread) = (demand.unwrap_or_default(), if node < 0 { ONE } else { SPREAD });
            if let Ok(node) = usize::try_from(node) {
                demand[node] += if short { ONE } else { ONE - SPREAD };
            }
            let each = spread / row.len().max(1) as u64;
            row.iter().for_each(|&node| demand[node as usize] += each);
        }
        parallel::lock(&totals).iter_mut().zip(demand).for_each(|(total, units)| *total += u128::from(units));
        watch.advance(1u64);
        watch.work(n * bins + 100)
    })?;
    Ok(parallel::lock(&totals).iter().map(|&total| total as f64 / (ONE as f64 * samples as f64)).collect())
}
