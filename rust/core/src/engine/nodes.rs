//! The `nodes` engine: a budget per node, any policy, O(degree + refill_rate) time per step.
//!
//! Edges and refills are drawn a block ahead and never kept. Their order is random, so taking the
//! first of the tied neighbours is a uniform choice (see [`crate::random::Subsets`] and
//! [`crate::random::Mixture`]).

use std::hint::select_unpredictable;
use std::ops::Range;

use super::sheet::{Flows, Pause, Sheet};
use super::{Job, Runner};
use crate::budget::{PerNode, Units, refill};
use crate::classes::Classes;
use crate::ledger::{Events, Funding};
use crate::memory::{filled, prefetch, with_room};
use crate::model::{Block, Model, Traffic};
use crate::policy::{Arrival, Policy, Rule, Scene, Score, Setting, Stage, Table, Ties};
use crate::random::{Distinct, Purpose, Rng};
use crate::terms::Terms;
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
    policy: Policy,
    traffic: Traffic,
    classes: Classes,
    /// The nodes of each class.
    spans: Vec<Range<usize>>,
    /// The nodes and their periodic refills, if the policy reads the scene.
    funding: Option<Funding>,
}

impl<'a> Nodes<'a> {
    pub fn new(job: &'a Job, simd: Simd) -> Result<Self> {
        let (model, policy) = (&job.model, job.policy.simplest(&job.model.caps())?);
        let policy = if model.classes.len() == 1 || !model.is_periodic() { policy.among_equals()? } else { policy };
        let (traffic, classes) = (Traffic::new(model, simd)?, model.node_classes()?);
        let funding = policy.declaration().reads_scene.then(|| model.funding(Events::none())).transpose()?;
        let spans = model.starts().windows(2).map(|ends| ends[0] as usize..ends[1] as usize).collect();
        Ok(Self { job, policy, traffic, classes, spans, funding })
    }
}

impl Runner for Nodes<'_> {
    fn run(&self, replicates: Range<u64>, sheet: &mut Sheet, watch: &mut Watch) -> Result<()> {
        let run = Run { nodes: self, replicate: replicates.start, sheet, watch };
        match (&self.policy, &self.funding) {
            (Policy::BuiltIn(policy, table), None) => policy.simulate((run, table)),
            (policy, funding) => {
                let funding = funding.as_ref().expect("a function reads the scene");
                let (mut rng, horizon) = (self.job.seed.stream(run.replicate, Purpose::Policy), self.job.model.horizon);
                let mut strategy = policy.start(funding, &mut rng)?;
                run.drive::<u32>(false, &mut |state, steps, first| {
                    state.step_by_step(steps, first, |neighbors, budget, step| {
                        let (terms, scene) = (Terms::plain(funding.unit), Scene::at_step(funding, step, horizon));
                        let offer =
                            strategy.decide(Arrival { neighbors, terms, budget, scene }, Ties::Random, &mut rng)?;
                        Ok(offer.map(|offer| offer.node))
                    })
                })
            }
        }
    }
}

struct Run<'a, 's, 'w> {
    nodes: &'a Nodes<'a>,
    replicate: u64,
    sheet: &'a mut Sheet<'s>,
    watch: &'a mut Watch<'w>,
}

impl Stage for (Run<'_, '_, '_>, &Table) {
    fn model(&self) -> &Model {
        &self.0.nodes.job.model
    }

    fn play<R: Rule>(self) -> Result<()> {
        if const { R::DECLARATION.reads_scene } {
            unreachable!("such a rule plays step by step");
        }
        let (run, table) = self;
        let Nodes { job: Job { model, seed, .. }, classes, spans, .. } = run.nodes;
        let mut rng = seed.stream(run.replicate, Purpose::Policy);
        let n = model.n() as usize + if R::WATCHES { SPARES } else { 0 };
        let mut rule = R::start(Setting { n, cap: &PerNode::Same(model.ceiling()), classes, table }, &mut rng)?;
        for (class, span) in model.classes.iter().zip(spans).filter(|_| R::GAINS) {
            for node in span.clone() {
                (0..class.initial).for_each(|_| rule.gain(node, true, &mut rng));
                run.watch.work(1)?;
            }
        }
        match model.ceiling() {
            0..=0xff => run.drive::<u8>(R::WATCHES, &mut |state, steps, _| state.play(&mut rule, steps, &mut rng)),
            _ => run.drive::<u32>(R::WATCHES, &mut |state, steps, _| state.play(&mut rule, steps, &mut rng)),
        }
    }
}

/// Plays some steps of the block, given the time of the first.
type Play<'a, B> = dyn FnMut(&mut State<B>, Range<usize>, u64) -> Result<()> + 'a;

impl Run<'_, '_, '_> {
    /// Under `distinct`, no neighbour is repeated.
    fn drive<B: Units>(self, distinct: bool, play: &mut Play<B>) -> Result<()> {
        let Self { nodes: nodes @ Nodes { job, traffic, spans, .. }, replicate, sheet, watch } = self;
        let mut streams = Traffic::streams(job.seed.stream(replicate, Purpose::Arrivals));
        let (mut state, mut step, mut played) = (State::new(nodes)?, 0, 0);
        for (end, pause) in job.pauses() {
            while step < end {
                if played == state.block.degrees.len() {
                    traffic.fill(&mut state.block, job.model.horizon - step, &mut streams, watch)?;
                    state.prepare(distinct)?;
                    played = 0;
                }
                let count = (end - step).min((state.block.degrees.len() - played) as u64);
                let before = state.block.used.1;
                play(&mut state, played..played + count as usize, step)?;
                state.count_refills(before);
                (played, step) = (played + count as usize, step + count);
                watch.advance(count);
            }
            match pause {
                Pause::Refill(class) => {
                    state.refill_all(class, spans[class].clone(), job.model.classes[class].amount, watch)?
                }
                Pause::Stop(stop) => {
                    for (class, (span, account)) in spans.iter().zip(&state.accounts).enumerate() {
                        let (lowest, counts) = histogram(&state.budgets[span.clone()], watch)?;
                        let flows = Flows { refills: account.sent, overflow: account.sent - account.kept };
                        sheet.record((replicate, stop, class), flows, lowest, counts.into_iter())?;
                    }
                }
            }
        }
        Ok(())
    }
}

/// The lowest budget, and the nodes with each budget from there on.
fn histogram<B: Units>(budgets: &[B], watch: &mut Watch) -> Result<(u64, Vec<u64>)> {
    let values = budgets.iter().map(|&budget| budget.into() as u32);
    let (lowest, highest) = values.fold((u32::MAX, 0), |(low, high), budget| (low.min(budget), high.max(budget)));
    let mut counts = filled((highest - lowest) as usize + 1, 0)?;
    for chunk in budgets.chunks(1 << 16) {
        chunk.iter().for_each(|&budget| counts[budget.into() as usize - lowest as usize] += 1);
        watch.work(chunk.len())?;
    }
    watch.work(counts.len()).map(|()| (lowest.into(), counts))
}

/// A class's cap, and the units sent to it.
#[derive(Clone, Copy, Default)]
struct Account {
    cap: u64,
    sent: u64,
    kept: u64,
}

struct State<'a, B> {
    /// One per node, and the [`SPARES`].
    budgets: Vec<B>,
    /// One per class, and one for the spares.
    accounts: Vec<Account>,
    classes: &'a Classes,
    block: Block,
    /// For each of the block's refills: its node's class and cap, and once it has landed, 1 unless it overflowed.
    refill_classes: Vec<u32>,
    caps: Vec<u32>,
    kept: Vec<u8>,
    distinct: Distinct,
}

/// Gives a node one unit, and returns whether it was kept.
#[inline(always)]
fn land<B: Units>(budget: &mut B, cap: u32) -> bool {
    // The spare that is always full may hold more than this cap.
    let before = (*budget).into();
    let (after, overflow) = refill(before, 1, before.max(cap.into()));
    *budget = B::narrow(after);
    overflow == 0
}

/// Sends a unit to the first of the `listed` nodes if it is `present`, without a branch.
#[inline(always)]
fn send<R: Rule, B: Units>(
    rule: &mut R,
    budgets: &mut [B],
    (listed, present): (&[u32], bool),
    cap: u32,
    rng: &mut Rng,
) -> u8 {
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

impl<'a, B: Units> State<'a, B> {
    fn new(Nodes { job, classes, .. }: &'a Nodes) -> Result<Self> {
        let model = &job.model;
        let mut budgets = with_room(model.n() as usize + SPARES)?;
        for class in &model.classes {
            budgets.resize(budgets.len() + class.size as usize, B::narrow(class.initial));
        }
        budgets.extend([0, model.ceiling(), 0].map(B::narrow));
        let caps = model.classes.iter().map(|class| class.ceiling()).chain([0]);
        let accounts = caps.map(|cap| Account { cap, ..Account::default() }).collect();
        let (block, refill_classes, caps, kept, distinct) = Default::default();
        Ok(Self { budgets, accounts, classes, block, refill_classes, caps, kept, distinct })
    }

    /// Gives `amount` to each node of a class.
    fn refill_all(&mut self, class: usize, nodes: Range<usize>, amount: u64, watch: &mut Watch) -> Result<()> {
        let account = &mut self.accounts[class];
        account.sent += nodes.len() as u64 * amount;
        // Narrow numbers, in chunks whose sum fits them, make this a vector loop.
        let (cap, amount) = (account.cap as i32, amount.min(account.cap) as i32);
        self.budgets[nodes].chunks_mut(128).try_for_each(|chunk| {
            let kept = chunk.iter_mut().map(|budget| {
                let before = (*budget).into() as i32;
                let kept = amount.min(cap - before);
                *budget = B::narrow((before + kept) as u64);
                kept
            });
            account.kept += kept.sum::<i32>() as u64;
            watch.work(16)
        })
    }

    /// Voids a new block's repeated refills, and its repeated neighbours if asked, and finds each refill's cap.
    fn prepare(&mut self, of_neighbors: bool) -> Result<()> {
        let (Block { degrees, neighbors, refill_counts, refilled, .. }, n) =
            (&mut self.block, self.budgets.len() - SPARES);
        if of_neighbors {
            self.distinct.void_repeats(degrees, Block::listed(neighbors), n as u32)?;
        }
        self.distinct.void_repeats(refill_counts, Block::listed(refilled), n as u32 + 1)?;
        self.kept.resize(refilled.len().max(self.kept.len()), 0);
        self.caps.resize(self.kept.len(), self.accounts[0].cap as u32);
        if self.classes.count() > 1 {
            self.refill_classes.resize(self.kept.len(), 0);
            for ((&node, class), cap) in refilled.iter().zip(&mut self.refill_classes).zip(&mut self.caps) {
                *class = self.classes.of(node as usize) as u32;
                *cap = self.accounts[*class as usize].cap as u32;
            }
        }
        Ok(())
    }

    /// Counts the refills that the block has given out since `before`.
    fn count_refills(&mut self, before: usize) {
        let (made, full) = (before..self.block.used.1, (self.budgets.len() - SPARES + 1) as u32);
        if let [account, _] = &mut self.accounts[..] {
            account.sent +=
                self.block.refilled[made.clone()].iter().map(|&node| u32::from(node != full)).sum::<u32>() as u64;
            account.kept += self.kept[made].iter().map(|&kept| u32::from(kept)).sum::<u32>() as u64;
        } else {
            for (&class, &kept) in self.refill_classes[made.clone()].iter().zip(&self.kept[made]) {
                let account = &mut self.accounts[class as usize];
                (account.sent, account.kept) = (account.sent + 1, account.kept + u64::from(kept));
            }
        }
    }

    /// `decide` gets the increasing neighbours, their budgets and the time.
    fn step_by_step(
        &mut self,
        steps: Range<usize>,
        first: u64,
        mut decide: impl FnMut(&[u32], &dyn Fn(u32) -> u64, u64) -> Result<Option<usize>>,
    ) -> Result<()> {
        let budgets = &mut self.budgets;
        for (time, i) in (first..).zip(steps) {
            let before = self.block.used.1;
            let neighbors = self.distinct.of(self.block.step(i).0)?;
            neighbors.sort_unstable();
            if let Some(node) = decide(neighbors, &|node| budgets[node as usize].into(), time)? {
                budgets[node] = B::narrow(budgets[node].into() - 1);
            }
            for at in before..self.block.used.1 {
                self.kept[at] = land(&mut budgets[self.block.refilled[at] as usize], self.caps[at]).into();
            }
        }
        Ok(())
    }

    /// A loop over a random number of neighbours ends in a mispredicted branch on most steps. This
    /// one always reads [`SLOTS`] neighbours and one refill, and masks those that are not there.
    ///
    /// Repeated neighbours make no difference to a rule that does not watch.
    #[inline(never)]
    fn play<R: Rule>(&mut self, rule: &mut R, steps: Range<usize>, stream: &mut Rng) -> Result<()> {
        let (budgets, block) = (&mut self.budgets[..], &mut self.block);
        let (mut neighbors, mut at, sink) = (&block.neighbors[block.used.0..], block.used.1, budgets.len() - 1);
        let refilled = &block.refilled[..];
        let (caps, kept) = (&self.caps[..refilled.len()], &mut self.kept[..refilled.len()]);
        let far = budgets.len() * (size_of::<B>() + R::DECLARATION.bytes_per_node) > CACHED;
        // A local copy stays in registers.
        let rng = &mut stream.clone();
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

            kept[at] = send(rule, budgets, (&refilled[at..], count > 0), caps[at], rng);
            for later in 1..count as usize {
                let at = at + later;
                kept[at] = send(rule, budgets, (&refilled[at..], true), caps[at], rng);
            }
            at += count as usize;
        }
        block.used = (block.neighbors.len() - neighbors.len(), at);
        *stream = rng.clone();
        Ok(())
    }
}
