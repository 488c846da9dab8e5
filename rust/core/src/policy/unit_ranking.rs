//! The neighbour that holds the best unit, where each unit of budget draws its own random rank.

use std::collections::BinaryHeap;

use super::rule::{Declaration, Rule, Setting};
use crate::Result;
use crate::memory::filled;
use crate::random::{Rng, Source};

/// Units that landed on a node between two looks at it. Only their best rank has been drawn.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Batch {
    /// The inverted bits of the best rank, so that a lower rank is a higher score.
    score: u64,
    units: u64,
}

impl Batch {
    /// Ranks are exponential. Being memoryless, the best of `units` ranks known to exceed `floor`
    /// is `floor` plus an exponential of rate `units`; so a budget of 2⁶² costs one draw.
    fn above(floor: f64, units: u64, rng: &mut Rng) -> Self {
        Self { score: !(floor + rng.exponential() / units as f64).to_bits(), units }
    }
}

/// The ranked units of one node.
#[derive(Clone, Debug, Default)]
struct Purse {
    units: u64,
    batches: BinaryHeap<Batch>,
}

#[derive(Clone, Debug)]
pub struct UnitRanking {
    purses: Vec<Purse>,
}

impl Rule for UnitRanking {
    // A purse, and the smallest block that its heap allocates.
    const DECLARATION: Declaration = Declaration { bytes_per_node: 112, ..Declaration::named("unit-ranking") };
    type Score = u64;
    const WATCHES: bool = true;

    fn start(setting: Setting, _: &mut Rng) -> Result<Self> {
        Ok(Self { purses: filled(setting.n, Purse::default())? })
    }

    #[inline]
    fn score(&self, node: usize, _: u64) -> u64 {
        self.purses[node].batches.peek().map_or(0, |batch| batch.score)
    }

    #[inline]
    fn observe(&mut self, node: usize, budget: u64, rng: &mut Rng) {
        let purse = &mut self.purses[node];
        if budget > purse.units {
            purse.batches.push(Batch::above(0.0, budget - purse.units, rng));
            purse.units = budget;
        }
    }

    fn spend(&mut self, node: usize, rng: &mut Rng) {
        let purse = &mut self.purses[node];
        if let Some(best) = purse.batches.pop() {
            purse.units -= 1;
            if best.units > 1 {
                purse.batches.push(Batch::above(f64::from_bits(!best.score), best.units - 1, rng));
            }
        }
    }

    fn add_node(&mut self, _: Setting) {
        self.purses.push(Purse::default());
    }

    /// Node, score and units, for each batch.
    fn save(&self) -> Vec<u64> {
        let batches = self.purses.iter().zip(0..).flat_map(|(purse, node)| {
            purse.batches.clone().into_sorted_vec().into_iter().map(move |batch| (node, batch))
        });
        batches.flat_map(|(node, batch)| [node, batch.score, batch.units]).collect()
    }

    fn resume(&mut self, words: &[u64]) -> bool {
        let (batches, rest) = words.as_chunks::<3>();
        rest.is_empty()
            && batches.iter().all(|&[node, score, units]| {
                let Some(purse) = self.purses.get_mut(node as usize) else { return false };
                purse.units = purse.units.saturating_add(units);
                purse.batches.push(Batch { score, units });
                units > 0
            })
    }
}
