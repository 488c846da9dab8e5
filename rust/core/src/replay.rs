//! Plays a policy, or checks a given assignment, on a stored instance.

use crate::budget::Units;
use crate::error::ensure;
use crate::instance::Instance;
use crate::ledger::{Ledger, Totals};
use crate::memory::with_room;
use crate::policy::{Policy, Strategy, Ties, UNMATCHED, ask, choose, dispatch};
use crate::random::Rng;
use crate::{Result, Watch};

/// An assignment, with −1 for an unmatched arrival, and the accounts it leads to.
#[derive(Clone, Debug)]
pub struct Outcome {
    pub assignment: Vec<i64>,
    pub totals: Totals,
}

/// Plays `policy` and returns everything it did.
pub fn replay(instance: &Instance, policy: &Policy, ties: Ties, mut rng: Rng, watch: &mut Watch) -> Result<Outcome> {
    let funding = &*instance.funding;
    let mut assignment = with_room(instance.graph.arrivals())?;
    let record = |choice: u32| assignment.push(i64::from(choice as i32));
    let totals = if funding.fits_in_a_byte() {
        play::<u8>(instance, policy, ties, &mut rng, watch, record)?.totals(funding, watch)?
    } else {
        play::<u64>(instance, policy, ties, &mut rng, watch, record)?.totals(funding, watch)?
    };
    Ok(Outcome { assignment, totals })
}

/// Plays `policy`, hands each choice to `record`, and returns the final state.
pub fn play<B: Units>(
    instance: &Instance,
    policy: &Policy,
    ties: Ties,
    rng: &mut Rng,
    watch: &mut Watch,
    mut record: impl FnMut(u32),
) -> Result<Ledger<B>> {
    let mut strategy: Strategy = policy.start(&instance.funding, rng)?;
    let mut take = |choice: u32, ledger: &mut Ledger<B>| {
        if choice != UNMATCHED {
            ledger.spend(choice);
        }
        record(choice);
        Ok(())
    };
    dispatch!(
        &mut strategy,
        rule => match ties {
            Ties::First => instance.walk(watch, |_, row, ledger| {
                take(choose(rule, row, &ledger.budgets, Ties::First, rng), ledger)
            }),
            Ties::Random => instance.walk(watch, |_, row, ledger| {
                take(choose(rule, row, &ledger.budgets, Ties::Random, rng), ledger)
            }),
        },
        callback => instance.walk(watch, |arrival, row, ledger: &mut Ledger<B>| {
            let budget = |node: u32| ledger.budgets[node as usize].into();
            take(ask(callback, row, budget, instance.time(arrival))?, ledger)
        }),
    )
}

/// The accounts that `assignment` leads to, or an error that names its first illegal step.
pub fn verify(instance: &Instance, assignment: &[i64], watch: &mut Watch) -> Result<Totals> {
    let (given, arrivals) = (assignment.len(), instance.graph.arrivals());
    ensure!(given == arrivals, "assignment has {given} entries, but there are {arrivals} arrivals");
    if instance.funding.fits_in_a_byte() {
        audit::<u8>(instance, assignment, watch)
    } else {
        audit::<u64>(instance, assignment, watch)
    }
}

fn audit<B: Units>(instance: &Instance, assignment: &[i64], watch: &mut Watch) -> Result<Totals> {
    let mut ledger = instance.walk::<B>(watch, |arrival, _, ledger| {
        let node = assignment[arrival];
        if node != -1 {
            ensure!(
                u32::try_from(node).is_ok_and(|node| instance.graph.has_edge(arrival, node)),
                "arrival {arrival} is assigned to node {node}, which is not its neighbor"
            );
            ensure!(
                ledger.spend(node as u32),
                "arrival {arrival} is assigned to node {node}, which has no budget then"
            );
        }
        Ok(())
    })?;
    ledger.totals(&instance.funding, watch)
}

/// Under a legal `assignment`, the budgets of `nodes` as each of the increasing `arrivals` comes.
pub fn history(
    instance: &Instance,
    assignment: &[i64],
    arrivals: &[usize],
    nodes: &[u32],
    watch: &mut Watch,
) -> Result<Vec<u64>> {
    let (mut budgets, mut arrivals) = (Vec::new(), arrivals.iter().peekable());
    instance.walk::<u64>(watch, |arrival, _, ledger| {
        if arrivals.next_if_eq(&&arrival).is_some() {
            ledger.settle(&instance.funding, nodes);
            budgets.extend(nodes.iter().map(|&node| ledger.budgets[node as usize]));
        }
        if let Ok(node) = u32::try_from(assignment[arrival]) {
            ledger.spend(node);
        }
        Ok(())
    })?;
    Ok(budgets)
}
