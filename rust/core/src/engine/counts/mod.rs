//! The `counts` engine: the Markov chain of the cells' sizes, step by step.
//!
//! The model and the policy alone decide among three methods, so that a result never depends on the processor.
//! [`Steps`] runs any. The other two need one class and one kind of arrival: [`lanes`] for few nodes with small
//! caps, and otherwise [`paged`].
//!
//! Those two keep the tails S_k, the number of nodes with budget at least k. Picture the nodes in a row, richest
//! first: position x has level max{k : x < S_k}, and a match or a refill changes one tail.

mod blocks;
mod lanes;
mod page;
mod paged;
mod ranked;

use super::cells::Steps;
use super::{Job, Runner};
use crate::Result;
use crate::model::Model;
use crate::policy::{Chain, Policy};
use crate::vector::Simd;

/// The method that runs a policy with this chain: `lanes`, `blocks` or `steps`.
pub fn count_method(model: &Model, policy: &Policy, chain: Chain) -> &'static str {
    match model.alike() {
        Some((class, p)) if chain != Chain::Other && lanes::suit(&class, p) => "lanes",
        Some((class, _)) if paged::suit(&class, policy, chain) => "blocks",
        _ => "steps",
    }
}

/// The runner for a job, and how many replicates it takes at once.
pub fn runner(job: &Job, chain: Chain, simd: Simd) -> Result<(Box<dyn Runner + '_>, usize)> {
    Ok(match (count_method(&job.model, &job.policy, chain), job.model.alike()) {
        ("lanes", Some(nodes)) => (Box::new(lanes::Lanes::new(job, nodes, chain, simd)), simd.width()),
        ("blocks", Some(nodes)) => (Box::new(paged::Paged::new(job, nodes, chain, simd)?), 1),
        _ => (Box::new(Steps(job)), 1),
    })
}
