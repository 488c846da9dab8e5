//! Policies: how they are registered, started for a run, and asked for a choice.

mod choice;
mod order;
mod rule;

use std::sync::Arc;

pub use self::choice::{Arrival, ask, choose, weigh};
pub use self::order::Chain;
pub use self::rule::{Declaration, Offer, Rule, Scene, Score, Setting, Stage, Table};
use crate::budget::{NO_CAP, PerNode};
use crate::classes::Classes;
use crate::clock::Time;
use crate::error::ensure;
use crate::ledger::Funding;
use crate::random::Rng;
use crate::terms::Terms;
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
    earliest_overflow::EarliestOverflow,
    highest_value::HighestValue,
    msvv::Msvv,
    pacing::Pacing,
    forecast::Forecast,
    priority::Priority,
    index::Index,
}

/// The choice, and the entry of an assignment, that leaves an arrival unmatched.
pub const UNMATCHED: u32 = u32::MAX;

/// A user's policy. It gets the offers that can be paid for, by increasing node, and the time, and whether the
/// arrival has terms of its own. It returns a node or declines.
pub type Callback = Arc<dyn Fn(&[Offer], Time, bool) -> Result<Option<i64>> + Send + Sync>;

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
            Self::Custom(_) => Declaration { reads_scene: true, ..Declaration::named("function") },
        }
    }

    /// Fails unless the policy can play on nodes with these caps.
    pub fn check_caps(&self, caps: &[u64]) -> Result<()> {
        let Declaration { name, needs_caps, .. } = self.declaration();
        ensure!(!needs_caps || !caps.contains(&NO_CAP), "policy '{name}' needs a cap on every node");
        Ok(())
    }

    /// The one that it acts as, among nodes whose refills overflow alike.
    pub fn among_equals(&self) -> Result<Self> {
        self.declaration().acts_as.map_or_else(|| Ok(self.clone()), |name| Self::named(name, Vec::new()))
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

impl Declaration {
    /// Fails unless the policy can play on edges with these terms.
    pub fn check_terms(&self, terms: Terms) -> Result<()> {
        ensure!(
            !self.needs_unit_costs || (terms.unit.amount == 1 && terms.costs.iter().all(|&cost| cost == 1)),
            "policy '{}' needs whole budgets and a cost of 1 for every match; use pacing, msvv or ranking",
            self.name
        );
        Ok(())
    }
}

impl Strategy {
    /// The offer that it takes, for callers that can afford not to be compiled for each rule.
    pub fn decide(
        &mut self,
        arrival: Arrival<&dyn Fn(u32) -> u64>,
        ties: Ties,
        rng: &mut Rng,
    ) -> Result<Option<Offer>> {
        dispatch!(self, rule => Ok(weigh(rule, arrival, ties, rng)), callback => ask(callback, arrival))
    }
}
