//! The neighbour that has been a neighbour least often.

use super::rule::{Declaration, Rule, Setting, restore};
use crate::Result;
use crate::memory::filled;
use crate::random::Rng;

#[derive(Clone, Debug)]
pub struct MinDegree {
    appearances: Vec<u64>,
}

impl Rule for MinDegree {
    const DECLARATION: Declaration = Declaration {
        bytes_per_node: size_of::<u64>(),
        ties_nodes_seen_together: true,
        compared_by_default: true,
        ..Declaration::named("min-degree")
    };
    type Score = u64;
    const WATCHES: bool = true;

    fn start(setting: Setting, _: &mut Rng) -> Result<Self> {
        Ok(Self { appearances: filled(setting.n, 0)? })
    }

    #[inline(always)]
    fn score(&self, node: usize, _: u64) -> u64 {
        !self.appearances[node]
    }

    #[inline(always)]
    fn observe(&mut self, node: usize, _: u64, _: &mut Rng) {
        self.appearances[node] += 1;
    }

    fn add_node(&mut self, _: Setting) {
        self.appearances.push(0);
    }

    fn save(&self) -> Vec<u64> {
        self.appearances.clone()
    }

    fn resume(&mut self, words: &[u64]) -> bool {
        restore(&mut self.appearances, words)
    }
}
