//! Policies: how they are registered, started for a run, and asked for a choice.

mod order;
mod rule;

use std::hint::select_unpredictable;
use std::sync::Arc;

pub use self::order::Chain;
pub use self::rule::{Declaration, Rule, Score, Setting, Stage, Table};
use crate::budget::{NO_CAP, PerNode, Units};
use crate::classes::Classes;
use crate::clock::Time;
use crate::error::ensure;
use crate::ledger::Funding;
use crate::random::{Rng, Source};
use crate::{Error, Result};

/// From `file::Type` for each policy, makes its module, and its case of [`BuiltIn`], of [`Strategy`]
/// and of `dispatch!`. The first token is `$`, which the inner macro cannot spell itself.
macro_rules! register {
    ($d:tt $($file:ident::$rule:ident,)*) => {
        $(mod $file;)*

        /// A policy with its state for one run.
        #[derive(Clone)]
        pub enum Strategy {
            $($rule($file::$rule),)*
            Custom(Callback),
        }

        /// A registered policy.
        #[derive(Clone, Copy)]
        pub enum BuiltIn {
            $($rule,)*
        }

        impl BuiltIn {
            /// In the order in which users see them.
            pub const ALL: &[Self] = &[$(Self::$rule,)*];

            pub fn declaration(self) -> Declaration {
                match self {
                    $(Self::$rule => <$file::$rule>::DECLARATION,)*
                }
            }

            fn start(self, setting: Setting, rng: &mut Rng) -> Result<Strategy> {
                match self {
                    $(Self::$rule => Rule::start(setting, rng).map(Strategy::$rule),)*
                }
            }

            fn depth(self, table: &Table) -> u64 {
                match self {
                    $(Self::$rule => <$file::$rule>::depth(table),)*
                }
            }

            pub(crate) fn simulate(self, stage: impl Stage) -> Result<()> {
                match self {
                    $(Self::$rule => <$file::$rule>::simulate(stage),)*
                }
            }
        }

        /// Compiles the first expression once for each [`Rule`]; the second serves a callback.
        macro_rules! dispatch {
            ($d strategy:expr, $d rule:ident => $d built_in:expr, $d callback:ident => $d custom:expr $d(,)?) => {
                match $d strategy {
                    $($crate::policy::Strategy::$rule($d rule) => $d built_in,)*
                    $crate::policy::Strategy::Custom($d callback) => $d custom,
                }
            };
        }
        pub(crate) use dispatch;
    };
}

register! {$
    greedy::Greedy,
    balance::Balance,
    relative_balance::RelativeBalance,
    ranking::Ranking,
    unit_ranking::UnitRanking,
    min_degree::MinDegree,
    priority::Priority,
    index::Index,
}

/// The choice, and the entry of an assignment, that leaves an arrival unmatched.
pub const UNMATCHED: u32 = u32::MAX;

/// A user's policy. It gets the neighbours that have budget, in increasing order, their budgets and
/// the time, and returns a node or declines.
pub type Callback = Arc<dyn Fn(&[u32], &[u64], Time) -> Result<Option<i64>> + Send + Sync>;

/// A policy as the user gives it.
#[derive(Clone)]
pub enum Policy {
    BuiltIn(BuiltIn, Table),
    Custom(Callback),
}

/// Which of several best neighbours is taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ties {
    First,
    Random,
}

impl Policy {
    /// `table` is empty unless the policy takes one.
    pub fn named(name: &str, table: Vec<u64>) -> Result<Self> {
        let found = BuiltIn::ALL.iter().copied().find(|policy| policy.declaration().name == name);
        Ok(Self::BuiltIn(found.ok_or_else(|| Error::Invalid(format!("unknown policy {name:?}")))?, table.into()))
    }

    pub fn declaration(&self) -> Declaration {
        match self {
            Self::BuiltIn(policy, _) => policy.declaration(),
            Self::Custom(_) => Declaration::named("function"),
        }
    }

    /// Fails unless the policy can play on nodes with these caps.
    pub fn check_caps(&self, caps: &[u64]) -> Result<()> {
        let Declaration { name, needs_caps, .. } = self.declaration();
        ensure!(!needs_caps || !caps.contains(&NO_CAP), "policy '{name}' needs a cap on every node");
        Ok(())
    }

    /// The state in which this policy meets these nodes.
    pub fn start(&self, funding: &Funding, rng: &mut Rng) -> Result<Strategy> {
        self.start_among(funding.n, &funding.cap, &funding.classes, rng)
    }

    pub fn start_among(&self, n: usize, cap: &PerNode<u64>, classes: &Classes, rng: &mut Rng) -> Result<Strategy> {
        self.check_caps(cap.values())?;
        match self {
            Self::BuiltIn(policy, table) => policy.start(Setting { n, cap, classes, table }, rng),
            Self::Custom(callback) => Ok(Strategy::Custom(Arc::clone(callback))),
        }
    }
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
