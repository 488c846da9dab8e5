//! The `nodes` engine: a budget per node, any policy, O(degree + refill_rate) time per step.
//!
//! Edges and refills are drawn a block ahead and never kept. Their order is random, so taking the
//! first of the tied neighbours is a uniform choice (see [`crate::random::Subsets`]).

use std::hint::select_unpredictable;
use std::ops::Range;

use super::{HEADER, Job, Runner};
use crate::budget::{PerNode, Units, refill};
use crate::clock::Time;
use crate::memory::{filled, prefetch};
use crate::model::{Block, Model, Traffic};
use crate::policy::{Callback, Policy, Rule, Score, Setting, Stage, Table, UNMATCHED, ask};
use crate::random::{Distinct, Purpose, Rng};
use crate::vector::Simd;
use crate::{Result, Watch};

/// Neighbours that are scored together, whether or not the arrival has that many.
const SLOTS: usize = 4;
/// The window that starts at `SLOTS - k` keeps the first `k` slots.
const MASKS: [u64; 2 * SLOTS] = [!0, !0, !0, !0, 0, 0, 0, 0];
/// Beyond this many bytes of state, nodes are asked into the cache some places ahead in their lists.
const CACHED: usize = 1 << 18;
const AHEAD: usize = Block::PADDING - SLOTS;

/// The entries after the nodes' own. The first has no budget, and stands for a repeated or absent neighbour.
/// The second is full, and stands for a repeated or absent refill. The last pays for absent matches.
const SPARES: usize = 3;

pub struct Nodes<'a> {
    job: &'a Job,
    traffic: Traffic,
}

impl<'a> Nodes<'a> {
    pub fn new(job: &'a Job, simd: Simd) -> Result<Self> {
        Ok(Self { job, traffic: Traffic::new(&job.model, simd)? })
    }
}

impl Runner for Nodes<'_> {
    fn run(&self, replicate: u64, row: &mut [i64], watch: &mut Watch) -> Result<()> {
        let run = Run { nodes: self, replicate, row, watch };
        match &self.job.policy {
            Policy::BuiltIn(policy, table) => policy.simulate((run, table)),
            Policy::Custom(callback) => {
                run.drive::<u32>(false, |state, steps, first| state.ask(callback, steps, first))
            }
        }
    }
}

struct Run<'a, 'w> {
    nodes: &'a Nodes<'a>,
    replicate: u64,
    row: &'a mut [i64],
    watch: &'a mut Watch<'w>,
}

impl Stage for (Run<'_, '_>, &Table) {
    fn model(&self) -> &Model {
        &self.0.nodes.job.model
    }

    fn play<R: Rule>(self) -> Result<()> {
        let (model, (run, table)) = (*self.model(), self);
        let mut rng = run.nodes.job.seed.stream(run.replicate, Purpose::Policy);
        let n = model.n as usize + if R::WATCHES { SPARES } else { 0 };
        let mut rule = R::start(Setting { n, cap: &PerNode::Same(model.cap), table }, &mut rng)?;
        for node in 0..if R::GAINS { model.n as usize } else { 0 } {
            (0..model.initial).for_each(|_| rule.gain(node, true, &mut rng));
            run.watch.work(1)?;
        }
        match model.cap {
            0..=0xff => run.drive::<u8>(R::WATCHES, |state, steps, _| state.play(&mut rule, steps, &mut rng)),
            0x100..=0xffff => run.drive::<u16>(R::WATCHES, |state, steps, _| state.play(&mut rule, steps, &mut rng)),
            _ => run.drive::<u32>(R::WATCHES, |state, steps, _| state.play(&mut rule, steps, &mut rng)),
        }
    }
}

impl Run<'_, '_> {
    /// `play` gets some steps of the block, and the time of the first. Under `distinct`, no neighbour is repeated.
    fn drive<B: Units>(
        self,
        distinct: bool,
        mut play: impl FnMut(&mut State<B>, Range<usize>, u64) -> Result<()>,
    ) -> Result<()> {
        let Self { nodes: Nodes { job, traffic }, replicate, row, watch } = self;
        let (model, n) = (&job.model, job.model.n as usize);
        let mut streams = Traffic::streams(job.seed.stream(replicate, Purpose::Arrivals));
        let mut state = State {
            budgets: filled(n + SPARES, B::narrow(model.initial))?,
            cap: model.cap,
            refills: 0,
            kept: 0,
            block: Block::default(),
            distinct: Distinct::default(),
        };
        (state.budgets[n], state.budgets[n + 1]) = (B::narrow(0), B::narrow(model.cap));
        let (mut step, mut played) = (0, 0);
        for (&stop, snapshot) in job.stops.iter().zip(row.chunks_mut(job.width())) {
            while step < stop {
                if played == state.block.degrees.len() {
                    traffic.fill(&mut state.block, model.horizon - step, &mut streams, watch)?;
                    state.void_repeats(distinct)?;
                    played = 0;
                }
                let count = (stop - step).min((state.block.degrees.len() - played) as u64);
                let before = state.block.used.1;
                play(&mut state, played..played + count as usize, step)?;
                state.count_refills(before);
                (played, step) = (played + count as usize, step + count);
                watch.advance(count);
            }
            for chunk in state.budgets[..n].chunks(1 << 16) {
                chunk.iter().for_each(|&budget| snapshot[HEADER + budget.into() as usize] += 1);
                watch.work(chunk.len())?;
            }
            job.close(snapshot, state.refills, state.refills - state.kept);
        }
        Ok(())
    }
}

struct State<B> {
    /// One per node, and the [`SPARES`].
    budgets: Vec<B>,
    cap: u64,
    refills: u64,
    kept: u64,
    block: Block,
    distinct: Distinct,
}

/// Gives a node one unit, and returns whether it was kept.
#[inline(always)]
fn land<B: Units>(budget: &mut B, cap: u64) -> bool {
    let (after, overflow) = refill((*budget).into(), 1, cap);
    *budget = B::narrow(after);
    overflow == 0
}

/// Sends a unit to the first of the `listed` nodes if it is `present`, without a branch.
#[inline(always)]
fn send<R: Rule, B: Units>(
    rule: &mut R,
    budgets: &mut [B],
    (listed, present): (&[u32], bool),
    cap: u64,
    rng: &mut Rng,
) -> u64 {
    let later = listed[AHEAD / 2] as usize;
    let node = select_unpredictable(present, listed[0] as usize, budgets.len() - SPARES + 1);
    let kept = land(&mut budgets[node], cap);
    prefetch(budgets, later);
    if R::GAINS {
        rule.gain(node, kept, rng);
        rule.prefetch(later);
    }
    kept.into()
}

/// Scores the first [`SLOTS`] of the `listed` nodes, less those that `masks` leaves out, against the `best` so far.
#[inline(always)]
fn consider<R: Rule, B: Units>(
    rule: &mut R,
    budgets: &[B],
    (listed, masks, far): (&[u32], &[u64], bool),
    best: &mut (R::Score, usize),
    rng: &mut Rng,
) {
    let (listed, mut offers) = (&listed[..AHEAD + SLOTS], [(0, 0); SLOTS]);
    // All is read before anything is written, since a read may have to wait for the address of an earlier write.
    for (slot, offer) in offers.iter_mut().enumerate() {
        let (node, mask) = (listed[slot] as usize, masks[slot]);
        let node = if R::WATCHES { select_unpredictable(mask != 0, node, budgets.len() - SPARES) } else { node };
        *offer = (node, budgets[node].into() & if R::WATCHES { !0 } else { mask });
    }
    if far {
        for &node in &listed[AHEAD..] {
            prefetch(budgets, node as usize);
            rule.prefetch(node as usize);
        }
    }
    for (node, budget) in offers {
        if R::WATCHES {
            rule.observe(node, budget, rng);
        }
        let score = rule.bid(node, budget);
        *best =
            (select_unpredictable(score > best.0, score, best.0), select_unpredictable(score > best.0, node, best.1));
    }
}

impl<B: Units> State<B> {
    fn void_repeats(&mut self, of_neighbors: bool) -> Result<()> {
        let (Block { degrees, neighbors, refill_counts, refilled, .. }, n) =
            (&mut self.block, self.budgets.len() - SPARES);
        if of_neighbors {
            self.distinct.void_repeats(degrees, Block::listed(neighbors), n as u32)?;
        }
        self.distinct.void_repeats(refill_counts, Block::listed(refilled), n as u32 + 1)
    }

    /// Counts the refills that the block has given out since `before`.
    fn count_refills(&mut self, before: usize) {
        let (sent, full) = (&self.block.refilled[before..self.block.used.1], (self.budgets.len() - SPARES + 1) as u32);
        self.refills += sent.iter().map(|&node| u32::from(node != full)).sum::<u32>() as u64;
    }

    fn ask(&mut self, callback: &Callback, steps: Range<usize>, first: u64) -> Result<()> {
        let budgets = &mut self.budgets;
        for (time, i) in (first..).zip(steps) {
            let (neighbors, refilled) = self.block.step(i);
            let neighbors = self.distinct.of(neighbors)?;
            neighbors.sort_unstable();
            let choice = ask(callback, neighbors, |node| budgets[node as usize].into(), Time::Whole(time as i64))?;
            if choice != UNMATCHED {
                budgets[choice as usize] = B::narrow(budgets[choice as usize].into() - 1);
            }
            refilled.iter().for_each(|&node| self.kept += u64::from(land(&mut budgets[node as usize], self.cap)));
        }
        Ok(())
    }

    /// A loop over a random number of neighbours ends in a mispredicted branch on most steps. This
    /// one always reads [`SLOTS`] neighbours and one refill, and masks those that are not there.
    ///
    /// Repeated neighbours make no difference to a rule that does not watch.
    #[inline(never)]
    fn play<R: Rule>(&mut self, rule: &mut R, steps: Range<usize>, stream: &mut Rng) -> Result<()> {
        let (budgets, block, cap) = (&mut self.budgets[..], &mut self.block, self.cap);
        let (mut neighbors, mut refilled) = (&block.neighbors[block.used.0..], &block.refilled[block.used.1..]);
        let (sink, before) = (budgets.len() - 1, (neighbors.len(), refilled.len()));
        let far = budgets.len() * (size_of::<B>() + R::DECLARATION.bytes_per_node) > CACHED;
        // A local copy stays in registers.
        let (mut kept, rng) = (0, &mut stream.clone());
        for (&degree, &count) in block.degrees[steps.clone()].iter().zip(&block.refill_counts[steps]) {
            let (mut best, mut left) = ((R::Score::NONE, sink), degree as usize);
            while left > SLOTS {
                consider(rule, budgets, (neighbors, &[!0; SLOTS], far), &mut best, rng);
                (neighbors, left) = (&neighbors[SLOTS..], left - SLOTS);
            }
            consider(rule, budgets, (neighbors, &MASKS[SLOTS - left..][..SLOTS], far), &mut best, rng);
            let choice = best.1;
            neighbors = &neighbors[left..];
            budgets[choice] = B::narrow(budgets[choice].into().wrapping_sub(1));
            if R::WATCHES {
                rule.spend(choice, rng);
            }

            kept += send(rule, budgets, (refilled, count > 0), cap, rng);
            for later in 1..count as usize {
                kept += send(rule, budgets, (&refilled[later..], true), cap, rng);
            }
            refilled = &refilled[count as usize..];
        }
        block.used = (block.used.0 + before.0 - neighbors.len(), block.used.1 + before.1 - refilled.len());
        (self.kept, *stream) = (self.kept + kept, rng.clone());
        Ok(())
    }
}
