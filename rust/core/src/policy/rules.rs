//! The built-in policies, each written once as a score for a node that has budget.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use crate::budget::PerNode;
use crate::random::{Rng, Source, mix};

/// A totally ordered score.
pub trait Score: Copy + PartialOrd {
    /// Below the score of every node that has budget.
    const NONE: Self;
}

impl Score for u64 {
    const NONE: Self = 0;
}

/// A policy that takes the neighbour of highest score.
pub trait Rule {
    type Score: Score;

    /// Whether the rule keeps state, and so needs [`Self::observe`] and [`Self::spend`].
    const WATCHES: bool = false;

    /// Above [`Score::NONE`] when `budget > 0`. Otherwise it may be anything, but must not panic.
    fn score(&self, node: usize, budget: u64) -> Self::Score;

    /// Called once for each neighbour of an arrival, before any score.
    fn observe(&mut self, _node: usize, _budget: u64, _rng: &mut Rng) {}

    /// Called when `node` was chosen.
    fn spend(&mut self, _node: usize, _rng: &mut Rng) {}

    /// The score, or [`Score::NONE`] without budget.
    #[inline(always)]
    fn bid(&self, node: usize, budget: u64) -> Self::Score {
        std::hint::select_unpredictable(budget > 0, self.score(node, budget), Self::Score::NONE)
    }
}

#[derive(Clone, Debug)]
pub struct Greedy;

impl Rule for Greedy {
    type Score = u64;

    #[inline(always)]
    fn score(&self, _: usize, _: u64) -> u64 {
        1
    }
}

#[derive(Clone, Debug)]
pub struct Balance;

impl Rule for Balance {
    type Score = u64;

    #[inline(always)]
    fn score(&self, _: usize, budget: u64) -> u64 {
        budget
    }

    #[inline(always)]
    fn bid(&self, _: usize, budget: u64) -> u64 {
        budget
    }
}

/// A numerator over a positive denominator, compared exactly.
#[derive(Clone, Copy, Debug)]
pub struct Share(u64, u64);

impl Score for Share {
    const NONE: Self = Self(0, 1);
}

impl PartialEq for Share {
    fn eq(&self, other: &Self) -> bool {
        self.partial_cmp(other) == Some(Ordering::Equal)
    }
}

impl PartialOrd for Share {
    #[inline(always)]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        let cross = |a: u64, b: u64| u128::from(a) * u128::from(b);
        cross(self.0, other.1).partial_cmp(&cross(other.0, self.1))
    }
}

#[derive(Clone, Debug)]
pub struct RelativeBalance {
    pub cap: PerNode<u64>,
}

impl Rule for RelativeBalance {
    type Score = Share;

    #[inline(always)]
    fn score(&self, node: usize, budget: u64) -> Share {
        Share(budget, self.cap.get(node))
    }
}

/// The order is a keyed hash of the node, so it needs no memory and has room for new nodes.
#[derive(Clone, Debug)]
pub struct Ranking {
    pub keys: [u64; 2],
}

impl Rule for Ranking {
    type Score = u64;

    #[inline(always)]
    fn score(&self, node: usize, _: u64) -> u64 {
        mix(mix(node as u64 ^ self.keys[0]).wrapping_add(self.keys[1])).max(1)
    }
}

/// Units that landed on a node between two looks at it. Only their best rank has been drawn.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Batch {
    /// The inverted bits of the best rank, so that a lower rank is a higher score.
    pub score: u64,
    pub units: u64,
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
pub struct Purse {
    pub units: u64,
    pub batches: BinaryHeap<Batch>,
}

#[derive(Clone, Debug)]
pub struct UnitRanking {
    pub purses: Vec<Purse>,
}

impl Rule for UnitRanking {
    type Score = u64;
    const WATCHES: bool = true;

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
}

#[derive(Clone, Debug)]
pub struct MinDegree {
    pub appearances: Vec<u64>,
}

impl Rule for MinDegree {
    type Score = u64;
    const WATCHES: bool = true;

    #[inline(always)]
    fn score(&self, node: usize, _: u64) -> u64 {
        !self.appearances[node]
    }

    #[inline(always)]
    fn observe(&mut self, node: usize, _: u64, _: &mut Rng) {
        self.appearances[node] += 1;
    }
}

/// Fixed scores, as positive integers in the order of the user's.
#[derive(Clone, Debug)]
pub struct Priority {
    pub scores: std::sync::Arc<Vec<u64>>,
}

impl Rule for Priority {
    type Score = u64;

    #[inline(always)]
    fn score(&self, node: usize, _: u64) -> u64 {
        self.scores[node]
    }
}
