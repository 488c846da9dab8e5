//! From the scores of an arrival's neighbours to a choice.

use std::hint::select_unpredictable;

use super::{Callback, Offer, Rule, Scene, Score, Ties, UNMATCHED};
use crate::Result;
use crate::budget::Units;
use crate::error::ensure;
use crate::random::{Rng, Source};
use crate::terms::Terms;

/// The node that a rule takes among distinct `neighbors` at unit costs, or [`UNMATCHED`]. The caller spends it.
///
/// The scan has no branch on a score: which neighbour wins cannot be predicted.
#[inline(always)]
pub fn choose<R: Rule, B: Units>(rule: &mut R, neighbors: &[u32], budgets: &[B], ties: Ties, rng: &mut Rng) -> u32 {
    if R::WATCHES {
        for &node in neighbors {
            rule.observe(node as usize, budgets[node as usize].into(), rng);
        }
    }
    let bid = |node: u32| rule.bid(node as usize, budgets[node as usize].into());
    let (mut best, mut choice, mut tied) = (R::Score::NONE, UNMATCHED, 0u64);
    for &node in neighbors {
        let score = bid(node);
        if ties == Ties::Random {
            tied = select_unpredictable(score > best, 1, tied + u64::from(score == best));
        }
        choice = select_unpredictable(score > best, node, choice);
        best = select_unpredictable(score > best, score, best);
    }
    if tied > 1 && choice != UNMATCHED {
        let mut skip = rng.below(tied) as i64;
        for &node in neighbors {
            choice = select_unpredictable(skip >= 0, node, choice);
            skip -= i64::from(bid(node) == best);
        }
    }
    if R::WATCHES && choice != UNMATCHED {
        rule.spend(choice as usize, rng);
    }
    choice
}

/// All that is known of an arrival. Its neighbours increase, and `budget` gives a node's.
pub struct Arrival<'a, F> {
    pub neighbors: &'a [u32],
    pub terms: Terms<'a>,
    pub budget: F,
    pub scene: Scene<'a>,
}

impl<F: Fn(u32) -> u64> Arrival<'_, F> {
    #[inline(always)]
    fn offer(&self, edge: usize) -> Offer {
        let (node, (cost, value)) = (self.neighbors[edge], self.terms.get(edge));
        Offer { node: node as usize, budget: (self.budget)(node), cost, value }
    }
}

/// [`choose`] for any costs and values, and for rules that read the scene. At unit costs both draw alike.
#[inline(always)]
pub fn weigh<R: Rule>(rule: &mut R, arrival: Arrival<impl Fn(u32) -> u64>, ties: Ties, rng: &mut Rng) -> Option<Offer> {
    let bid = |rule: &R, offer: Offer| {
        select_unpredictable(offer.budget >= offer.cost, rule.rate(offer, &arrival.scene), R::Score::NONE)
    };
    let (mut best, mut choice, mut tied) = (R::Score::NONE, 0, 0u64);
    rule.begin(&arrival.scene);
    for edge in 0..arrival.neighbors.len() {
        let offer = arrival.offer(edge);
        rule.study(offer, &arrival.scene, rng);
        let score = bid(rule, offer);
        if ties == Ties::Random {
            tied = select_unpredictable(score > best, 1, tied + u64::from(score == best));
        }
        choice = select_unpredictable(score > best, edge, choice);
        best = select_unpredictable(score > best, score, best);
    }
    if best == R::Score::NONE {
        return None;
    }
    if tied > 1 {
        let mut skip = rng.below(tied) as i64;
        for edge in 0..arrival.neighbors.len() {
            choice = select_unpredictable(skip >= 0, edge, choice);
            skip -= i64::from(bid(rule, arrival.offer(edge)) == best);
        }
    }
    Some(arrival.offer(choice)).inspect(|&offer| rule.charge(offer, &arrival.scene, rng))
}

/// The offer that a callback takes, checked to be legal.
pub fn ask(callback: &Callback, arrival: Arrival<&dyn Fn(u32) -> u64>) -> Result<Option<Offer>> {
    let offers = (0..arrival.neighbors.len()).map(|edge| arrival.offer(edge));
    let (offers, time): (Vec<Offer>, _) =
        (offers.filter(|offer| offer.budget >= offer.cost).collect(), arrival.scene.now);
    if offers.is_empty() {
        return Ok(None);
    }
    let Some(choice) = callback(&offers, time, !arrival.terms.is_plain())? else { return Ok(None) };
    let taken = offers.into_iter().find(|offer| offer.node as i64 == choice);
    ensure!(taken.is_some(), "policy returned {choice} at time {time}, which is not a neighbor with budget");
    Ok(taken)
}
