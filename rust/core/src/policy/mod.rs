//! Policies: how they are named, started for a run, and asked for a choice.

pub mod rules;
mod saved;

use std::hint::select_unpredictable;
use std::sync::Arc;

use self::rules::*;
use crate::budget::{NO_CAP, PerNode, Units};
use crate::clock::Time;
use crate::error::ensure;
use crate::memory::filled;
use crate::random::{Rng, Source};
use crate::{Error, Result};

/// The choice, and the entry of an assignment, that leaves an arrival unmatched.
pub const UNMATCHED: u32 = u32::MAX;

/// A user's policy. It gets the neighbours that have budget, in increasing order, their budgets and
/// the time, and returns a node or declines.
pub type Callback = Arc<dyn Fn(&[u32], &[u64], Time) -> Result<Option<i64>> + Send + Sync>;

/// A policy as the user names it.
#[derive(Clone)]
pub enum Policy {
    Greedy,
    Balance,
    RelativeBalance,
    Ranking,
    UnitRanking,
    MinDegree,
    Priority(Arc<Vec<u64>>),
    Custom(Callback),
}

/// Which of several best neighbours is taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ties {
    First,
    Random,
}

/// A policy with its state for one run.
#[derive(Clone)]
pub enum Strategy {
    Greedy(Greedy),
    Balance(Balance),
    RelativeBalance(RelativeBalance),
    Ranking(Ranking),
    UnitRanking(UnitRanking),
    MinDegree(MinDegree),
    Priority(Priority),
    Custom(Callback),
}

/// Compiles the first expression once for each built-in [`Rule`]; the second serves a callback.
macro_rules! dispatch {
    ($strategy:expr, $rule:ident => $built_in:expr, $callback:ident => $custom:expr $(,)?) => {{
        use $crate::policy::Strategy;
        match $strategy {
            Strategy::Greedy($rule) => $built_in,
            Strategy::Balance($rule) => $built_in,
            Strategy::RelativeBalance($rule) => $built_in,
            Strategy::Ranking($rule) => $built_in,
            Strategy::UnitRanking($rule) => $built_in,
            Strategy::MinDegree($rule) => $built_in,
            Strategy::Priority($rule) => $built_in,
            Strategy::Custom($callback) => $custom,
        }
    }};
}
pub(crate) use dispatch;

impl Policy {
    pub fn named(name: &str) -> Result<Self> {
        Ok(match name {
            "greedy" => Self::Greedy,
            "balance" => Self::Balance,
            "relative-balance" => Self::RelativeBalance,
            "ranking" => Self::Ranking,
            "unit-ranking" => Self::UnitRanking,
            "min-degree" => Self::MinDegree,
            _ => return Err(Error::Invalid(format!("unknown policy {name:?}"))),
        })
    }

    /// The state in which this policy meets `n` nodes with these caps.
    pub fn start(&self, n: usize, cap: &PerNode<u64>, rng: &mut Rng) -> Result<Strategy> {
        Ok(match self {
            Self::Greedy => Strategy::Greedy(Greedy),
            Self::Balance => Strategy::Balance(Balance),
            Self::RelativeBalance => {
                require_caps(cap.values())?;
                Strategy::RelativeBalance(RelativeBalance { cap: cap.clone() })
            }
            Self::Ranking => Strategy::Ranking(Ranking { keys: [rng.word(), rng.word()] }),
            Self::UnitRanking => Strategy::UnitRanking(UnitRanking { purses: filled(n, Purse::default())? }),
            Self::MinDegree => Strategy::MinDegree(MinDegree { appearances: filled(n, 0)? }),
            Self::Priority(scores) => {
                let count = scores.len();
                ensure!(count == n, "Priority has {count} scores, but there are {n} nodes");
                Strategy::Priority(Priority { scores: Arc::clone(scores) })
            }
            Self::Custom(callback) => Strategy::Custom(Arc::clone(callback)),
        })
    }
}

pub(crate) fn require_caps(caps: &[u64]) -> Result<()> {
    ensure!(!caps.contains(&NO_CAP), "policy 'relative-balance' needs a cap on every node");
    Ok(())
}

/// The node that a rule takes among distinct `neighbors`, or [`UNMATCHED`]. The caller spends it.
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

/// The node that a callback takes among increasing `neighbors`, checked to be legal.
pub fn ask(callback: &Callback, neighbors: &[u32], budget: impl Fn(u32) -> u64, time: Time) -> Result<u32> {
    let offers = neighbors.iter().map(|&node| (node, budget(node)));
    let (nodes, budgets): (Vec<u32>, Vec<u64>) = offers.filter(|offer| offer.1 > 0).unzip();
    if nodes.is_empty() {
        return Ok(UNMATCHED);
    }
    let Some(choice) = callback(&nodes, &budgets, time)? else { return Ok(UNMATCHED) };
    ensure!(
        u32::try_from(choice).is_ok_and(|node| nodes.binary_search(&node).is_ok()),
        "policy returned {choice} at time {time}, which is not a neighbor with budget"
    );
    Ok(choice as u32)
}
