//! The `counts` engine: the Markov chain of the level counts, for Greedy and Balance.
//!
//! It keeps the tails S_k, the number of nodes with budget at least k. Picture the nodes in a row,
//! richest first: position x has level max{k : x < S_k}, and a match or a refill changes one tail.
//!
//! The model alone decides among three methods, so that a result never depends on the processor:
//! [`lanes`] for few nodes with small caps, [`search`] for very many refills a step, and otherwise [`paged`].

mod blocks;
mod lanes;
mod page;
mod paged;
mod search;

use super::{HEADER, Job, Runner};
use crate::Result;
use crate::model::Model;
use crate::vector::Simd;

/// The method that runs a model: `lanes`, `blocks` or `search`.
pub fn count_method(model: &Model) -> &'static str {
    match (lanes::uses_lanes(model), paged::uses_pages(model)) {
        (true, _) => "lanes",
        (false, true) => "blocks",
        (false, false) => "search",
    }
}

/// The runner for a job, and how many replicates it takes at once.
pub fn runner(job: &Job, simd: Simd) -> Result<(Box<dyn Runner + '_>, usize)> {
    Ok(if lanes::uses_lanes(&job.model) {
        (Box::new(lanes::Lanes::new(job, simd)?), simd.width())
    } else if paged::uses_pages(&job.model) {
        (Box::new(paged::Paged::new(job, simd)?), 1)
    } else {
        (Box::new(search::Search::new(job)?), 1)
    })
}

/// Writes a snapshot from the tails S_1 … S_K.
fn record(job: &Job, snapshot: &mut [i64], tails: impl Iterator<Item = u64>, refills: u64, overflow: u64) {
    let mut at_least = job.model.n;
    for (count, above) in snapshot[HEADER..].iter_mut().zip(tails.chain([0])) {
        *count = (at_least - above) as i64;
        at_least = above;
    }
    job.close(snapshot, refills, overflow);
}
