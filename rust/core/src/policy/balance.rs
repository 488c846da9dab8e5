//! The neighbour with the most budget left.

use super::rule::{Declaration, Offer, Rule, Scene, Setting};
use crate::Result;
use crate::random::Rng;

#[derive(Clone, Debug)]
pub struct Balance;

impl Rule for Balance {
    const DECLARATION: Declaration =
        Declaration { by_cell: true, compared_by_default: true, ..Declaration::named("balance") };
    type Score = u64;

    fn start(_: Setting, _: &mut Rng) -> Result<Self> {
        Ok(Self)
    }

    #[inline(always)]
    fn score(&self, _: usize, budget: u64) -> u64 {
        budget
    }

    #[inline(always)]
    fn rate(&self, offer: Offer, _: &Scene) -> u64 {
        offer.budget + 1
    }

    #[inline(always)]
    fn bid(&self, _: usize, budget: u64) -> u64 {
        budget
    }
}
