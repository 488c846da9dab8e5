//! The neighbour that holds the best unit, where each unit of budget draws its own random rank.

use std::collections::BinaryHeap;
use std::hint::select_unpredictable;

use foldhash::HashMap;

use super::rule::{Declaration, Rule, Setting, Stage};
use crate::Result;
use crate::memory::{filled, prefetch};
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
    // The widest row, which is more than a purse and the smallest block of its heap.
    const DECLARATION: Declaration =
        Declaration { needs_unit_costs: true, bytes_per_node: 128, ..Declaration::named("unit-ranking") };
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

    fn simulate(stage: impl Stage) -> Result<()> {
        let model = stage.model();
        // Budgets that start high or keep growing are better held in batches.
        let scarce = model
            .alike()
            .is_some_and(|(class, _)| class.initial <= 8 && class.refill_rate < -(-model.degree()).exp_m1());
        match model.ceiling() {
            _ if model.is_periodic() => stage.play::<Self>(),
            ..=4 => stage.play::<Rows<4>>(),
            cap if cap <= 8 || scarce => stage.play::<Rows<8>>(),
            9..=16 => stage.play::<Rows<16>>(),
            _ => stage.play::<Self>(),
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

/// The same policy for small budgets: a rank is drawn when its unit lands, with no branch and no allocation.
struct Rows<const N: usize> {
    /// From `first`, which starts a cache line: each node's best scores in decreasing order, and then zeros.
    scores: Vec<f64>,
    first: usize,
    /// The bits of the scores that fit in no row, by node.
    spilled: HashMap<usize, BinaryHeap<u64>>,
}

impl<const N: usize> Rows<N> {
    #[inline(always)]
    fn row(&mut self, node: usize) -> &mut [f64; N] {
        self.scores[self.first + N * node..].first_chunk_mut().expect("every node has a row")
    }
}

impl<const N: usize> Rule for Rows<N> {
    const DECLARATION: Declaration = UnitRanking::DECLARATION;
    type Score = u64;
    const WATCHES: bool = true;
    const GAINS: bool = true;

    fn start(setting: Setting, _: &mut Rng) -> Result<Self> {
        let scores = filled(setting.n * N + 8, 0.0)?;
        Ok(Self { first: scores.as_ptr().addr().wrapping_neg() % 64 / 8, scores, spilled: HashMap::default() })
    }

    #[inline(always)]
    fn score(&self, node: usize, _: u64) -> u64 {
        self.scores[self.first + N * node].to_bits()
    }

    #[inline(always)]
    fn bid(&self, node: usize, budget: u64) -> u64 {
        self.score(node, budget)
    }

    #[inline(always)]
    fn gain(&mut self, node: usize, kept: bool, rng: &mut Rng) {
        let new = f64::from_bits(select_unpredictable(kept, rng.word() >> 12 | 1f64.to_bits(), 0));
        let row = self.row(node);
        let old = *row;
        let (larger, smaller) =
            (|a: f64, b: f64| if a > b { a } else { b }, |a: f64, b: f64| if a < b { a } else { b });
        row[0] = larger(old[0], new);
        for i in 1..N {
            row[i] = larger(old[i], smaller(old[i - 1], new));
        }
        if let worst @ 1.. = smaller(old[N - 1], new).to_bits() {
            self.spilled.entry(node).or_default().push(worst);
        }
    }

    #[inline(always)]
    fn spend(&mut self, node: usize, _: &mut Rng) {
        let row = self.row(node);
        let old = *row;
        row[..N - 1].copy_from_slice(&old[1..]);
        row[N - 1] = 0.0;
        if !self.spilled.is_empty() && old[N - 1] > 0.0 {
            self.row(node)[N - 1] = f64::from_bits(self.spilled.get_mut(&node).and_then(BinaryHeap::pop).unwrap_or(0));
        }
    }

    #[inline(always)]
    fn prefetch(&self, node: usize) {
        (0..N).step_by(8).for_each(|line| prefetch(&self.scores, self.first + N * node + line));
    }
}
