//! The order in which a policy puts the cells. A *cell* is the nodes of one class that have one budget.

use std::cmp::Ordering;

use super::{Policy, Rule, dispatch, index};
use crate::Result;
use crate::budget::PerNode;
use crate::classes::Classes;
use crate::error::ensure;
use crate::memory::{collected, filled, reserve};
use crate::random::Rng;

/// The Markov chain of the cells' sizes that a policy follows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Chain {
    Greedy,
    Balance,
    Other,
}

impl Policy {
    /// Numbers from 1 in the order of the scores of these cells, each a class and a positive budget.
    pub fn ranks(&self, caps: &[u64], cells: &[(u32, u64)]) -> Result<Vec<u64>> {
        ensure!(self.declaration().by_cell, "only the nodes engine runs this policy");
        // One node stands for each class.
        let (classes, cap) = (Classes::runs(caps.iter().map(|_| 1))?, PerNode::Each(caps.to_vec()));
        let strategy = self.start_among(caps.len(), &cap, &classes, &mut Rng([1; 4]))?;
        let compare = |a: usize, b: usize| {
            let ((a, a_budget), (b, b_budget)) = (cells[a], cells[b]);
            let order = dispatch!(
                &strategy,
                rule => rule.score(a as usize, a_budget).partial_cmp(&rule.score(b as usize, b_budget)),
                _function => None,
            );
            order.unwrap_or(Ordering::Equal)
        };
        let (mut order, mut ranks) = (collected(0..cells.len())?, filled(cells.len(), 1)?);
        order.sort_by(|&a, &b| compare(a, b));
        for pair in order.windows(2) {
            ranks[pair[1]] = ranks[pair[0]] + u64::from(compare(pair[0], pair[1]).is_lt());
        }
        Ok(ranks)
    }

    /// Per class, 0 and then the ranks of its budgets up to its cap or to `depth`.
    pub fn rows(&self, caps: &[u64], depth: u64) -> Result<Vec<Vec<u64>>> {
        let mut cells = Vec::new();
        for (class, &cap) in (0..).zip(caps) {
            reserve(&mut cells, cap.min(depth) as usize)?;
            cells.extend((1..=cap.min(depth)).map(|budget| (class, budget)));
        }
        let mut ranks = self.ranks(caps, &cells)?.into_iter();
        Ok(caps
            .iter()
            .map(|&cap| [0].into_iter().chain(ranks.by_ref().take(cap.min(depth) as usize)).collect())
            .collect())
    }

    /// See [`Rule::depth`].
    pub fn depth(&self) -> u64 {
        if let Self::BuiltIn(policy, table) = self { policy.depth(table) } else { 0 }
    }

    /// None if a score depends on more than the cell.
    pub fn chain(&self, caps: &[u64]) -> Result<Option<Chain>> {
        if !self.declaration().by_cell {
            return Ok(None);
        }
        let rows = self.rows(caps, self.depth())?;
        let all =
            |due: fn(u64) -> u64| rows.iter().all(|row| (0..).zip(row).all(|(budget, &rank)| rank == due(budget)));
        Ok(Some(match () {
            () if all(|budget| budget.min(1)) => Chain::Greedy,
            () if all(|budget| budget) => Chain::Balance,
            () => Chain::Other,
        }))
    }

    /// The fastest policy that makes the same choices on classes with these caps.
    pub fn simplest(&self, caps: &[u64]) -> Result<Self> {
        match self.chain(caps)? {
            Some(Chain::Greedy) => Self::named("greedy", Vec::new()),
            Some(Chain::Balance) => Self::named("balance", Vec::new()),
            Some(Chain::Other) if self.declaration().needs_caps => {
                Self::named(<index::Index>::DECLARATION.name, index::table(&self.rows(caps, u64::MAX)?))
            }
            _ => Ok(self.clone()),
        }
    }
}
