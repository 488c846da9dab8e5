//! The neighbour of highest fixed score.

use super::rule::{Declaration, Rule, Setting, Table};
use crate::Result;
use crate::error::ensure;
use crate::random::Rng;

/// The scores are positive integers, in the order of the user's.
#[derive(Clone, Debug)]
pub struct Priority {
    scores: Table,
}

impl Rule for Priority {
    const DECLARATION: Declaration = Declaration { takes_table: true, ..Declaration::named("priority") };
    type Score = u64;

    fn start(Setting { n, table, .. }: Setting, _: &mut Rng) -> Result<Self> {
        ensure!(table.len() == n, "Priority has {} scores, but there are {n} nodes", table.len());
        Ok(Self { scores: table.clone() })
    }

    #[inline(always)]
    fn score(&self, node: usize, _: u64) -> u64 {
        self.scores[node]
    }

    fn add_node(&mut self, setting: Setting) {
        self.scores = setting.table.clone();
    }
}
