//! Policies and the optimum on the same draws.

use std::borrow::Cow;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::error::ensure;
use crate::instance::{Graph, Instance};
use crate::memory::filled;
use crate::model::Model;
use crate::policy::{Policy, Ties, UNMATCHED};
use crate::random::{Purpose, Rng, Seed, Source as _};
use crate::{Result, Watch, optimum, parallel, replay};

/// Where each replicate's instance comes from.
#[derive(Clone, Copy)]
pub enum Source<'a> {
    Fixed(&'a Instance),
    Model(&'a Model),
    /// This many arrivals, each a uniform row of the instance.
    Rows(&'a Instance, usize),
}

impl<'a> Source<'a> {
    pub fn draw(self, mut rng: Rng, watch: &mut Watch) -> Result<Cow<'a, Instance>> {
        let (instance, horizon) = match self {
            Self::Fixed(instance) => return Ok(Cow::Borrowed(instance)),
            Self::Model(model) => return model.sample(rng, watch).map(Cow::Owned),
            Self::Rows(instance, horizon) => (instance, horizon),
        };
        let rows = instance.graph.arrivals();
        ensure!(rows > 0 || horizon == 0, "the instance has no rows to draw from");
        let expected = instance.graph.nodes().len() as f64 * horizon as f64 / rows.max(1) as f64;
        let mut graph = Graph::with_room(horizon, (1.1 * expected) as usize)?;
        for _ in 0..horizon {
            let row = instance.graph.row(rng.below(rows as u64) as usize);
            graph.push(row)?;
            watch.work(row.len() + 1)?;
        }
        let times = instance.times.clone().filter(|_| horizon == rows);
        Ok(Cow::Owned(Instance { graph, times, funding: instance.funding.clone() }))
    }
}

/// What to compare. A size depends on `seed`, the replicate and its own policy alone.
pub struct Contest<'a> {
    pub source: Source<'a>,
    pub policies: Vec<Policy>,
    pub ties: Ties,
    pub seed: Seed,
}

/// Per replicate from index `first`, the optimum and then each policy's size in each of the source's classes. Also whether each policy
/// ever took a random number. Progress is in replicates.
pub fn compare(
    contest: &Contest,
    (first, replicates): (u64, usize),
    threads: usize,
    watch: &mut Watch,
) -> Result<(Vec<i64>, Vec<bool>)> {
    let Contest { source, policies, ties, seed } = contest;
    let best = |instance: &Instance, watch: &mut Watch| -> Result<i64> {
        Ok(optimum::solve(instance, watch)?.assignment.iter().filter(|&&node| node >= 0).count() as i64)
    };
    let fixed = if let Source::Fixed(instance) = source { Some(best(instance, watch)?) } else { None };
    let classes = if let Source::Model(model) = source { model.classes.len() } else { 1 };
    let width = 1 + classes * policies.len();
    let mut table = filled(replicates.saturating_mul(width), 0)?;
    let drew: Vec<_> = policies.iter().map(|_| AtomicBool::new(false)).collect();
    parallel::for_each(table.chunks_mut(width).enumerate(), threads, watch, |(i, row), watch| {
        let replicate = first + i as u64;
        let instance = source.draw(seed.stream(replicate, Purpose::Arrivals), watch)?;
        for ((sizes, policy), drew) in row[1..].chunks_mut(classes).zip(policies).zip(&drew) {
            let mut rng = seed.stream(replicate, Purpose::Policy);
            let untouched = rng.0;
            replay::play::<u64>(&instance, policy, *ties, &mut rng, watch, |choice| {
                let class =
                    if classes > 1 && choice != UNMATCHED { instance.funding.classes.of(choice as usize) } else { 0 };
                sizes[class] += i64::from(choice != UNMATCHED)
            })?;
            if rng.0 != untouched && !drew.load(Relaxed) {
                drew.store(true, Relaxed);
            }
        }
        row[0] = fixed.map_or_else(|| best(&instance, watch), Ok)?;
        watch.advance(1u64);
        watch.work(instance.funding.n + 100)
    })?;
    Ok((table, drew.into_iter().map(AtomicBool::into_inner).collect()))
}
