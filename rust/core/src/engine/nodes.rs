//! The `nodes` engine: a budget per node, any policy, O(degree + refill_rate) time per step.
//!
//! Edges and refills are drawn a block ahead and never kept. Their order is random, so taking the
//! first of the tied neighbours is a uniform choice (see [`crate::random::Subsets`]).

use std::hint::select_unpredictable;
use std::ops::Range;

use super::{HEADER, Job, Runner};
use crate::budget::{PerNode, Units, refill};
use crate::clock::Time;
use crate::memory::filled;
use crate::model::{Block, Traffic};
use crate::policy::{Rule, Score, Strategy, Ties, UNMATCHED, ask, choose, dispatch};
use crate::random::{Distinct, Purpose, Rng};
use crate::{Result, Watch};

/// Neighbours that are scored together, whether or not the arrival has that many.
const SLOTS: usize = Block::PADDING;
/// The window that starts at `SLOTS - k` keeps the first `k` slots.
static MASKS: [u64; 2 * SLOTS] = [!0, !0, !0, !0, 0, 0, 0, 0];

pub struct Nodes<'a> {
    job: &'a Job,
    traffic: Traffic,
}

impl<'a> Nodes<'a> {
    pub fn new(job: &'a Job) -> Result<Self> {
        Ok(Self { job, traffic: Traffic::new(&job.model)? })
    }

    fn run_with<B: Units>(&self, replicate: u64, row: &mut [i64], watch: &mut Watch) -> Result<()> {
        let (job, model) = (self.job, &self.job.model);
        let n = model.n as usize;
        let mut arrivals = job.seed.stream(replicate, Purpose::Arrivals);
        let mut rng = job.seed.stream(replicate, Purpose::Policy);
        let mut strategy: Strategy = job.policy.start(n, &PerNode::Same(model.cap), &mut rng)?;
        let mut state = State {
            budgets: filled(n + 1, B::narrow(model.initial))?,
            cap: model.cap,
            refills: 0,
            overflow: 0,
            block: Block::default(),
            distinct: Distinct::default(),
        };
        let (mut step, mut played) = (0, 0);
        for (&stop, snapshot) in job.stops.iter().zip(row.chunks_mut(job.width())) {
            while step < stop {
                if played == state.block.degrees.len() {
                    let left = model.horizon - step;
                    self.traffic.fill(&state.budgets, &mut state.block, left, &mut arrivals, watch)?;
                    played = 0;
                }
                let count = (stop - step).min((state.block.degrees.len() - played) as u64);
                let steps = played..played + count as usize;
                played = steps.end;
                dispatch!(
                    &mut strategy,
                    rule => state.play_rule(rule, steps, &mut rng),
                    callback => state.play(steps, |i, neighbors, budgets| {
                        neighbors.sort_unstable();
                        let time = Time::Whole((step + i as u64) as i64);
                        ask(callback, neighbors, |node| budgets[node as usize].into(), time)
                    }),
                )?;
                step += count;
                watch.advance(count);
            }
            for chunk in state.budgets[..n].chunks(1 << 16) {
                chunk.iter().for_each(|&budget| snapshot[HEADER + budget.into() as usize] += 1);
                watch.work(chunk.len())?;
            }
            job.close(snapshot, state.refills, state.overflow);
        }
        Ok(())
    }
}

impl Runner for Nodes<'_> {
    fn run(&self, replicate: u64, row: &mut [i64], watch: &mut Watch) -> Result<()> {
        match self.job.model.cap {
            0..=0xff => self.run_with::<u8>(replicate, row, watch),
            0x100..=0xffff => self.run_with::<u16>(replicate, row, watch),
            _ => self.run_with::<u32>(replicate, row, watch),
        }
    }
}

struct State<B> {
    /// One per node, then a spare that takes the writes of absent matches and refills.
    budgets: Vec<B>,
    cap: u64,
    refills: u64,
    overflow: u64,
    block: Block,
    distinct: Distinct,
}

/// Gives a node one unit if `lands`, without a branch, and returns the overflow.
#[inline(always)]
fn land<B: Units>(budgets: &mut [B], node: u32, lands: bool, cap: u64) -> u64 {
    let (budget, overflow) = refill(budgets[node as usize].into(), lands.into(), cap);
    budgets[select_unpredictable(lands, node as usize, budgets.len() - 1)] = B::narrow(budget);
    overflow
}

impl<B: Units> State<B> {
    fn play_rule<R: Rule>(&mut self, rule: &mut R, steps: Range<usize>, rng: &mut Rng) -> Result<()> {
        if R::WATCHES {
            self.play(steps, |_, nodes, budgets| Ok(choose(rule, nodes, budgets, Ties::First, rng)))
        } else {
            self.play_stateless(rule, steps)
        }
    }

    /// The plain loop. `pick` gets the offset within `steps` and the distinct neighbours.
    fn play(
        &mut self,
        steps: Range<usize>,
        mut pick: impl FnMut(usize, &mut [u32], &[B]) -> Result<u32>,
    ) -> Result<()> {
        for (offset, i) in steps.enumerate() {
            let (neighbors, refilled) = self.block.step(i);
            let choice = pick(offset, self.distinct.of(neighbors)?, &self.budgets)?;
            if choice != UNMATCHED {
                let budget = &mut self.budgets[choice as usize];
                *budget = B::narrow((*budget).into() - 1);
            }
            for &node in self.distinct.of(refilled)?.iter() {
                self.overflow += land(&mut self.budgets, node, true, self.cap);
                self.refills += 1;
            }
        }
        Ok(())
    }

    /// The same for a rule without state, to which repeated neighbours make no difference.
    ///
    /// A loop over a random number of neighbours ends in a mispredicted branch on most steps. This
    /// one always reads [`SLOTS`] neighbours and one refill, and masks those that are not there.
    #[inline(never)]
    fn play_stateless<R: Rule>(&mut self, rule: &R, steps: Range<usize>) -> Result<()> {
        let (budgets, block, cap) = (&mut self.budgets[..], &mut self.block, self.cap);
        let mut neighbors = &block.neighbors[block.used.0..];
        let mut refilled = &mut block.refilled[block.used.1..];
        let (spare, before) = (budgets.len() - 1, (neighbors.len(), refilled.len()));
        let (mut overflow, mut repeats) = (0, 0);
        for (&degree, &count) in block.degrees[steps.clone()].iter().zip(&block.refill_counts[steps]) {
            let (mut best, mut choice) = (R::Score::NONE, spare);
            let mut consider = |node: u32, mask: u64| {
                let score = rule.bid(node as usize, budgets[node as usize].into() & mask);
                choice = select_unpredictable(score > best, node as usize, choice);
                best = select_unpredictable(score > best, score, best);
            };
            let mut left = degree as usize;
            while left > SLOTS {
                neighbors[..SLOTS].iter().for_each(|&node| consider(node, !0));
                (neighbors, left) = (&neighbors[SLOTS..], left - SLOTS);
            }
            let (window, masks) = (&neighbors[..SLOTS], &MASKS[SLOTS - left..][..SLOTS]);
            (0..SLOTS).for_each(|slot| consider(window[slot], masks[slot]));
            neighbors = &neighbors[left..];
            budgets[choice] = B::narrow(budgets[choice].into().wrapping_sub(1));

            overflow += land(budgets, refilled[0], count > 0, cap);
            if count == 2 && refilled[1] != refilled[0] {
                overflow += land(budgets, refilled[1], true, cap);
            } else if count > 1 {
                let distinct = self.distinct.of(&mut refilled[..count as usize])?;
                repeats += count as usize - distinct.len();
                overflow += distinct[1..].iter().map(|&node| land(budgets, node, true, cap)).sum::<u64>();
            }
            refilled = &mut refilled[count as usize..];
        }
        let darts = before.1 - refilled.len();
        block.used = (block.used.0 + before.0 - neighbors.len(), block.used.1 + darts);
        self.refills += (darts - repeats) as u64;
        self.overflow += overflow;
        Ok(())
    }
}
