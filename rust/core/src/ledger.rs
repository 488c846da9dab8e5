//! Budgets as time passes.
//!
//! Between two spends a budget only grows, so refills can land late and together without changing
//! anything. Periodic ones land when their node is next looked at: the cost follows the edges, not
//! nodes × periods.

use crate::budget::{NO_CAP, PerNode, Units, refill};
use crate::classes::Classes;
use crate::clock::{Schedule, Time, Times};
use crate::error::ensure;
use crate::memory::{collected, filled, prefetch};
use crate::terms::Unit;
use crate::{Result, Watch};

/// The most nodes, and the most arrivals, of an instance.
pub const MAX_INDEX: usize = i32::MAX as usize;

/// One periodic refill per node; an amount of 0 is none.
#[derive(Clone, Debug)]
pub struct Periodic {
    /// An index into [`Funding::schedules`].
    pub schedule: PerNode<u64>,
    pub amount: PerNode<u64>,
}

/// One-off refills, ordered by time.
#[derive(Clone, Debug)]
pub struct Events {
    pub times: Times,
    pub nodes: Vec<u32>,
    pub amounts: PerNode<u64>,
}

impl Events {
    pub fn none() -> Self {
        Self { times: Times::Whole(Vec::new()), nodes: Vec::new(), amounts: PerNode::Same(1) }
    }
}

/// The nodes, and everything that gives them budget.
#[derive(Clone, Debug)]
pub struct Funding {
    pub n: usize,
    pub initial: PerNode<u64>,
    pub cap: PerNode<u64>,
    pub classes: Classes,
    pub schedules: Vec<Schedule>,
    pub periodic: Vec<Periodic>,
    pub events: Events,
    pub unit: Unit,
    /// The shortest period whose refills may fall between whole times; infinite if there is none.
    pub finest: f64,
}

impl Funding {
    /// Nodes with no refills.
    pub fn new(n: usize, initial: PerNode<u64>, cap: PerNode<u64>, classes: Classes) -> Self {
        let (schedules, periodic, events) = (Vec::new(), Vec::new(), Events::none());
        Self { n, initial, cap, classes, schedules, periodic, events, unit: Unit::of(0), finest: f64::INFINITY }
    }

    pub fn add_schedule(&mut self, schedule: Schedule) {
        self.finest = schedule.fractional().map_or(self.finest, |period| period.min(self.finest));
        self.schedules.push(schedule);
    }

    pub fn has_refills(&self) -> bool {
        !self.periodic.is_empty() || !self.events.nodes.is_empty()
    }

    /// Whether no budget can ever exceed 255.
    pub fn fits_in_a_byte(&self) -> bool {
        let ceiling = if self.has_refills() { &self.cap } else { &self.initial };
        ceiling.values().iter().all(|&most| most <= u8::MAX.into())
    }

    /// Fails if a fractional period is too fine to count at `time`.
    pub fn check_time(&self, time: Time) -> Result<()> {
        ensure!(time.is_valid(), "time must be finite and below 2**63 in size, not {time}");
        ensure!(
            resolves(self.finest, time),
            "every is too small for the time {time}: floating point cannot tell its refills apart"
        );
        Ok(())
    }
}

/// Whether floating point can tell refills of this period apart at `time`.
#[inline]
pub fn resolves(period: f64, time: Time) -> bool {
    time.real().abs() < period * (1u64 << 48) as f64
}

/// Where a schedule stood at the first arrival, and when it was last read.
#[derive(Clone, Copy, Debug, Default)]
struct Reading {
    origin: i64,
    elapsed: u64,
    tick: u64,
}

/// What has been sent to a node. Saturates; [`Ledger::totals`] refuses what does not fit.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    pub refills: u64,
    pub overflow: u64,
}

/// Per node: initial + refills = spent + overflow + budget.
#[derive(Clone, Debug)]
pub struct Totals {
    pub spent: Vec<i64>,
    pub refills: Vec<i64>,
    pub overflow: Vec<i64>,
    pub budgets: Vec<i64>,
}

/// The state of a [`Funding`] at one time. Every method takes that same funding.
#[derive(Clone, Debug)]
pub struct Ledger<B = u64> {
    /// Up to date only for nodes that have been settled.
    pub budgets: Vec<B>,
    /// Empty until a refill is possible.
    pub(crate) tallies: Vec<Tally>,
    /// Per periodic refill and node, the periods that have landed.
    landed: Vec<Vec<u64>>,
    pub(crate) next_event: usize,
    readings: Vec<Reading>,
    now: Time,
    tick: u64,
}

impl<B: Units> Ledger<B> {
    /// The initial budgets, with periods counted from time 0. `B` must hold any reachable budget.
    pub fn new(funding: &Funding) -> Result<Self> {
        let n = funding.n;
        Ok(Self {
            budgets: funding.initial.spread(n, B::narrow)?,
            tallies: filled(if funding.has_refills() { n } else { 0 }, Tally::default())?,
            landed: funding.periodic.iter().map(|_| filled(n, 0)).collect::<Result<_>>()?,
            next_event: 0,
            readings: vec![Reading::default(); funding.schedules.len()],
            now: Time::Whole(0),
            tick: 0,
        })
    }

    /// Counts periods from `origin`, the first arrival's time.
    pub fn start(&mut self, funding: &Funding, origin: Time) {
        self.readings.clear();
        self.read_new_schedules(funding, origin);
    }

    /// Counts periods from `origin` for the schedules that were added since the last start.
    fn read_new_schedules(&mut self, funding: &Funding, origin: Time) {
        let reading = |s: &Schedule| Reading { origin: s.count(origin), elapsed: 0, tick: 0 };
        self.readings.extend(funding.schedules[self.readings.len()..].iter().map(reading));
    }

    /// Opens the account of the funding's last node, which is owed nothing for the periods so far.
    pub(crate) fn add_node(&mut self, funding: &Funding, origin: Option<Time>) {
        let node = funding.n - 1;
        self.read_new_schedules(funding, origin.unwrap_or(self.now));
        self.budgets.push(B::narrow(funding.initial.get(node)));
        self.tallies.push(Tally::default());
        self.landed.resize_with(funding.periodic.len(), || vec![0; node]);
        for (layer, periodic) in funding.periodic.iter().enumerate() {
            let elapsed = self.elapsed(funding, periodic.schedule.get(node) as usize);
            self.landed[layer].push(elapsed);
        }
    }

    /// What a node's budget would be at the later time `now`, with periods counted from `origin`.
    pub(crate) fn foresee(&self, funding: &Funding, node: u32, origin: Time, now: Time) -> u64 {
        let (events, u) = (&funding.events, node as usize);
        let due = (self.next_event..).take_while(|&i| events.times.get(i).is_some_and(|time| time <= now));
        let once = due.filter(|&i| events.nodes[i] == node).map(|i| events.amounts.get(i));
        let periodic = funding.periodic.iter().zip(&self.landed).map(|(periodic, landed)| {
            let schedule = &funding.schedules[periodic.schedule.get(u) as usize];
            (schedule.count(now).abs_diff(schedule.count(origin)) - landed[u]).saturating_mul(periodic.amount.get(u))
        });
        refill(self.budgets[u].into(), once.chain(periodic).fold(0, u64::saturating_add), funding.cap.get(u)).0
    }

    /// Moves the clock forward, and lands the events up to `now`.
    #[inline(always)]
    pub fn advance(&mut self, funding: &Funding, now: Time) {
        self.now = now;
        self.tick += 1;
        let events = &funding.events;
        while events.times.get(self.next_event).is_some_and(|time| time <= now) {
            let i = self.next_event;
            if let Some(&ahead) = events.nodes.get(i + 8) {
                prefetch(&self.budgets, ahead as usize);
                prefetch(&self.tallies, ahead as usize);
            }
            self.credit(funding, events.nodes[i] as usize, events.amounts.get(i));
            self.next_event += 1;
        }
    }

    /// Lands `amount` on a node now.
    #[inline(always)]
    pub(crate) fn credit(&mut self, funding: &Funding, node: usize, amount: u64) {
        let (budget, overflow) = refill(self.budgets[node].into(), amount, funding.cap.get(node));
        self.budgets[node] = B::narrow(budget);
        let tally = &mut self.tallies[node];
        tally.refills = tally.refills.saturating_add(amount);
        tally.overflow = tally.overflow.saturating_add(overflow);
    }

    /// The periods of a schedule that have ended since the first arrival.
    #[inline(always)]
    fn elapsed(&mut self, funding: &Funding, schedule: usize) -> u64 {
        let reading = &mut self.readings[schedule];
        if reading.tick != self.tick {
            reading.tick = self.tick;
            reading.elapsed = funding.schedules[schedule].count(self.now).abs_diff(reading.origin);
        }
        reading.elapsed
    }

    /// Lands the periodic refills that these nodes are owed.
    #[inline(always)]
    pub fn settle(&mut self, funding: &Funding, nodes: &[u32]) {
        for (layer, periodic) in funding.periodic.iter().enumerate() {
            for node in nodes.iter().map(|&node| node as usize) {
                let elapsed = self.elapsed(funding, periodic.schedule.get(node) as usize);
                let owed = elapsed - std::mem::replace(&mut self.landed[layer][node], elapsed);
                if owed > 0 {
                    self.credit(funding, node, owed.saturating_mul(periodic.amount.get(node)));
                }
            }
        }
    }

    /// Asks the cache for what [`Self::settle`] and a policy will read about a node.
    #[inline(always)]
    pub fn prefetch(&self, node: u32) {
        prefetch(&self.budgets, node as usize);
        if let Some(landed) = self.landed.first() {
            prefetch(landed, node as usize);
            prefetch(&self.tallies, node as usize);
        }
    }

    /// Takes `cost` from a settled node, and returns whether it had that much.
    #[inline(always)]
    pub fn spend(&mut self, node: u32, cost: u64) -> bool {
        let budget = self.budgets[node as usize].into();
        self.budgets[node as usize] = B::narrow(budget.saturating_sub(cost));
        budget >= cost
    }

    /// Settles every node, and checks that its account fits in an `i64`.
    pub fn settle_all(&mut self, funding: &Funding, watch: &mut Watch) -> Result<()> {
        for node in 0..self.tallies.len() {
            self.settle(funding, &[node as u32]);
            ensure!(
                self.tallies[node].refills <= NO_CAP - funding.initial.get(node),
                "the initial budget and refills of node {node} add up to more than 2**63 - 1"
            );
            watch.work(1)?;
        }
        Ok(())
    }

    /// The account of every node at the present time.
    pub fn totals(&mut self, funding: &Funding, watch: &mut Watch) -> Result<Totals> {
        self.settle_all(funding, watch)?;
        let budgets = collected(self.budgets.iter().map(|&budget| budget.into() as i64))?;
        let mut spent = funding.initial.spread(funding.n, |initial| initial as i64)?;
        spent.iter_mut().zip(&budgets).for_each(|(spent, budget)| *spent -= budget);
        // Zeroed pages cost nothing until they are written.
        let (mut refills, mut overflow) = (vec![0; funding.n], vec![0; funding.n]);
        for (node, tally) in self.tallies.iter().enumerate() {
            (refills[node], overflow[node]) = (tally.refills as i64, tally.overflow as i64);
            spent[node] += refills[node] - overflow[node];
        }
        Ok(Totals { spent, refills, overflow, budgets })
    }
}
