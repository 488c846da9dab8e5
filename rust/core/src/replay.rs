//! Plays a policy, or checks a given assignment, on a stored instance.

use crate::budget::Units;
use crate::error::ensure;
use crate::instance::Instance;
use crate::ledger::{Ledger, Totals};
use crate::memory::{filled, with_room};
use crate::policy::{Arrival, Offer, Policy, Rule, Scene, Ties, UNMATCHED, ask, choose, dispatch, weigh};
use crate::random::Rng;
use crate::terms::{Sum, Terms, Unit};
use crate::{Result, Watch};

/// An assignment, with −1 for an unmatched arrival, and what it leads to.
pub struct Outcome {
    pub assignment: Vec<i64>,
    /// By node, unless the instance is plain.
    pub earned: Option<Vec<Sum>>,
    ledger: Final,
}

enum Final {
    Narrow(Ledger<u8>),
    Wide(Ledger<u64>),
}

impl Outcome {
    pub fn totals(&mut self, instance: &Instance, watch: &mut Watch) -> Result<Totals> {
        match &mut self.ledger {
            Final::Narrow(ledger) => ledger.totals(&instance.funding, watch),
            Final::Wide(ledger) => ledger.totals(&instance.funding, watch),
        }
    }
}

fn earnings(instance: &Instance) -> Result<Option<Vec<Sum>>> {
    (!instance.is_plain()).then(|| filled(instance.funding.n, Sum::default())).transpose()
}

pub fn play(instance: &Instance, policy: &Policy, ties: Ties, rng: &mut Rng, watch: &mut Watch) -> Result<Outcome> {
    policy.declaration().check_terms(instance.graph.all_terms(instance.funding.unit))?;
    let (assignment, earned) = (with_room(instance.graph.arrivals())?, earnings(instance)?);
    let (mut strategy, mut run) = (policy.start(&instance.funding, rng)?, Run { instance, ties, assignment, earned });
    let ledger = dispatch!(
        &mut strategy,
        rule => run.rule(rule, rng, watch)?,
        callback => Final::Wide(instance.walk(watch, |index, neighbors, ledger: &mut Ledger| {
            let scene = Scene { now: instance.time(index), index: index as u64, ..run.opening() };
            let budget = &|node: u32| ledger.budgets[node as usize];
            let offer = ask(callback, Arrival { neighbors, terms: instance.terms(index), budget, scene })?;
            run.take(offer, ledger)
        })?),
    );
    Ok(Outcome { assignment: run.assignment, earned: run.earned, ledger })
}

struct Run<'a> {
    instance: &'a Instance,
    ties: Ties,
    assignment: Vec<i64>,
    earned: Option<Vec<Sum>>,
}

impl<'a> Run<'a> {
    fn rule<R: Rule>(&mut self, rule: &mut R, rng: &mut Rng, watch: &mut Watch) -> Result<Final> {
        if const { !R::DECLARATION.reads_scene } && self.instance.is_plain() {
            return match self.instance.funding.fits_in_a_byte() {
                true => self.plainly(rule, rng, watch).map(Final::Narrow),
                false => self.plainly(rule, rng, watch).map(Final::Wide),
            };
        }
        if const { R::DECLARATION.reads_scene && !R::DECLARATION.for_values } && self.instance.is_plain() {
            return self.weighing(rule, |_| Terms::plain(Unit::of(0)), rng, watch);
        }
        let (graph, unit) = (&self.instance.graph, self.instance.funding.unit);
        self.weighing(rule, |index| graph.terms(index, unit), rng, watch)
    }

    #[inline(never)]
    fn weighing<R: Rule>(
        &mut self,
        rule: &mut R,
        terms: impl Fn(usize) -> Terms<'a>,
        rng: &mut Rng,
        watch: &mut Watch,
    ) -> Result<Final> {
        let (instance, ties, opening) = (self.instance, self.ties, self.opening());
        let (graph, far) = (&instance.graph, instance.funding.n * R::DECLARATION.bytes_per_node > 1 << 19);
        let walked = instance.walk(
            watch,
            #[inline(always)]
            |index, neighbors, ledger: &mut Ledger| {
                if far
                    && index % 4 == 0
                    && let Some(&[first, .., last]) = graph.offsets().get(index + 4..index + 9)
                {
                    graph.nodes()[first as usize..last as usize].iter().for_each(|&node| rule.prefetch(node as usize));
                }
                let (budgets, scene) =
                    (&ledger.budgets[..], Scene { now: instance.time(index), index: index as u64, ..opening });
                let arrival = Arrival { neighbors, terms: terms(index), budget: |node| budgets[node as usize], scene };
                self.take(weigh(rule, arrival, ties, rng), ledger)
            },
        );
        walked.map(Final::Wide)
    }

    #[inline(never)]
    fn plainly<R: Rule, B: Units>(&mut self, rule: &mut R, rng: &mut Rng, watch: &mut Watch) -> Result<Ledger<B>> {
        let mut take = |choice: u32, ledger: &mut Ledger<B>| {
            if choice != UNMATCHED {
                ledger.spend(choice, 1);
            }
            self.assignment.push(i64::from(choice as i32));
            Ok(())
        };
        match self.ties {
            Ties::First => self
                .instance
                .walk(watch, |_, row, ledger| take(choose(rule, row, &ledger.budgets, Ties::First, rng), ledger)),
            Ties::Random => self
                .instance
                .walk(watch, |_, row, ledger| take(choose(rule, row, &ledger.budgets, Ties::Random, rng), ledger)),
        }
    }

    /// The scene of the first arrival.
    fn opening(&self) -> Scene<'a> {
        let (Instance { funding, clock, .. }, origin) = (self.instance, self.instance.time(0));
        Scene { funding, clock: *clock, origin, now: origin, end: self.instance.end(), index: 0 }
    }

    #[inline(always)]
    fn take(&mut self, offer: Option<Offer>, ledger: &mut Ledger) -> Result<()> {
        if let Some(Offer { node, cost, value, .. }) = offer {
            ledger.spend(node as u32, cost);
            self.earned.iter_mut().for_each(|earned| earned[node].add(value));
        }
        self.assignment.push(offer.map_or(-1, |offer| offer.node as i64));
        Ok(())
    }
}

/// What `assignment` leads to, or an error that names its first illegal step.
pub fn verify(instance: &Instance, assignment: Vec<i64>, watch: &mut Watch) -> Result<Outcome> {
    let (given, arrivals, mut earned) = (assignment.len(), instance.graph.arrivals(), earnings(instance)?);
    ensure!(given == arrivals, "assignment has {given} entries, but there are {arrivals} arrivals");
    let ledger = if instance.funding.fits_in_a_byte() {
        Final::Narrow(audit(instance, &assignment, &mut earned, watch, |_, _| ())?)
    } else {
        Final::Wide(audit(instance, &assignment, &mut earned, watch, |_, _| ())?)
    };
    Ok(Outcome { assignment, earned, ledger })
}

/// `look` sees the ledger before each arrival.
fn audit<B: Units>(
    instance: &Instance,
    assignment: &[i64],
    earned: &mut Option<Vec<Sum>>,
    watch: &mut Watch,
    mut look: impl FnMut(usize, &mut Ledger<B>),
) -> Result<Ledger<B>> {
    instance.walk::<B>(watch, |arrival, row, ledger| {
        look(arrival, ledger);
        let (node, mut cost) = (assignment[arrival], 1);
        if node != -1 {
            ensure!(
                u32::try_from(node).is_ok_and(|node| instance.graph.has_edge(arrival, node)),
                "arrival {arrival} is assigned to node {node}, which is not its neighbor"
            );
            if let Some(earned) = earned {
                let value;
                (cost, value) = instance.terms(arrival).get(row.partition_point(|&other| other < node as u32));
                earned[node as usize].add(value);
            }
            ensure!(
                ledger.spend(node as u32, cost),
                "arrival {arrival} is assigned to node {node}, which has {} then",
                if cost == 1 { "no budget" } else { "less budget than its cost" }
            );
        }
        Ok(())
    })
}

/// Under `assignment`, the budgets of `nodes` as each of the increasing `arrivals` comes.
pub fn history(
    instance: &Instance,
    assignment: &[i64],
    arrivals: &[usize],
    nodes: &[u32],
    watch: &mut Watch,
) -> Result<Vec<u64>> {
    let (mut budgets, mut arrivals) = (Vec::new(), arrivals.iter().peekable());
    audit::<u64>(instance, assignment, &mut earnings(instance)?, watch, |arrival, ledger| {
        if arrivals.next_if_eq(&&arrival).is_some() {
            ledger.settle(&instance.funding, nodes);
            budgets.extend(nodes.iter().map(|&node| ledger.budgets[node as usize]));
        }
    })?;
    Ok(budgets)
}
