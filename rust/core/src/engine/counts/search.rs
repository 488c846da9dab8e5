//! One replicate of the count chain, with a binary search per event: O(log K) for any model.

use super::super::{Job, Runner};
use super::record;
use crate::memory::filled;
use crate::random::{Gaps, Purpose, Source};
use crate::{Result, Watch};

pub struct Search<'a> {
    job: &'a Job,
    balance: bool,
}

impl<'a> Search<'a> {
    pub fn new(job: &'a Job) -> Result<Self> {
        Ok(Self { job, balance: job.balances()? })
    }
}

impl Runner for Search<'_> {
    fn run(&self, replicate: u64, row: &mut [i64], watch: &mut Watch) -> Result<()> {
        let (job, model) = (self.job, &self.job.model);
        let (n, cap) = (model.n, model.cap as usize);
        let edges = Gaps::new(model.edge_probability());
        let refill = Gaps::new(model.refill_probability());
        let rng = &mut job.seed.stream(replicate, Purpose::Arrivals);
        // tails[k] is S_k, from S_0 = n.
        let mut tails = filled(cap + 1, 0)?;
        tails[..=model.initial as usize].fill(n);
        let level = |tails: &[u64], position| tails[1..].partition_point(|&tail| position < tail);
        let (mut step, mut refills, mut overflow) = (0, 0, 0);
        for (&stop, snapshot) in job.stops.iter().zip(row.chunks_mut(job.width())) {
            while step < stop {
                // The first neighbour in the row is a richest one.
                if let Some(richest) = edges.first(tails[1], rng) {
                    let k = level(&tails, if self.balance { richest } else { rng.below(tails[1]) });
                    tails[k] -= 1;
                }
                // Moving a node up leaves the levels of all later positions as they were, so going
                // along the row refills from the state after the match.
                let mut position = 0;
                while let Some(gap) = refill.first(n - position, rng) {
                    let k = level(&tails, position + gap);
                    let count;
                    (count, position) = refill.count_from(position + gap, tails[k], rng);
                    refills += count;
                    *tails.get_mut(k + 1).unwrap_or(&mut overflow) += count;
                    watch.work(4)?;
                }
                step += 1;
                watch.advance(1u64);
                watch.work(4)?;
            }
            record(job, snapshot, tails[1..].iter().copied(), refills, overflow);
            watch.work(cap)?;
        }
        Ok(())
    }
}
