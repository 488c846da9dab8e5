//! An arrival's thresholds under any table of scores by budget, and how far they can move.

use super::blocks::WIDEST;
use super::page::Law;

/// The most budgets that a table may tell apart.
pub const LONGEST: usize = 64;

pub struct Ranked {
    /// The budgets from 1, best first, each with whether the next has a lower score. The largest budget stands for
    /// all larger ones too.
    order: Vec<(usize, bool)>,
    /// Per tail, the first and the last threshold that change when a node enters or leaves it.
    sways: Vec<(usize, usize)>,
}

impl Ranked {
    /// From the rank of each budget from 0.
    pub fn new(ranks: &[u64]) -> Self {
        let last = ranks.len() - 1;
        let mut budgets: Vec<usize> = (1..=last).collect();
        budgets.sort_by_key(|&budget| !ranks[budget]);
        let closes = |i: usize| budgets.get(i + 1).is_none_or(|&next| ranks[next] < ranks[budgets[i]]);
        // The node's turn moves past the budgets whose scores lie between its old and its new one.
        let sway = |tail: usize| {
            let (a, b) = (ranks[tail - 1], ranks[tail]);
            let passed = |rank: &u64| (a.min(b)..=a.max(b)).contains(rank);
            match (ranks.iter().position(passed), ranks.iter().rposition(passed)) {
                (Some(low), Some(high)) if a != b => (low + 1, if high == last { usize::MAX } else { high }),
                _ => (tail, tail),
            }
        };
        Self { order: (0..last).map(|i| (budgets[i], closes(i))).collect(), sways: (1..=last).map(sway).collect() }
    }

    /// Shows `visit` the place and the threshold of each of `tails`, from the last, until it returns true. They
    /// start at level `first`; earlier ones hold all nodes, and later ones none.
    #[inline(always)]
    pub fn descend(&self, law: &Law, tails: &[u64], first: usize, mut visit: impl FnMut(usize, f64) -> bool) {
        let (last, mut each) = (self.order.len(), [0.0; LONGEST + 1]);
        let tail = |level: usize| if level < first { law.n } else { tails.get(level - first).copied().unwrap_or(0) };
        let (mut better, mut taken) = (0, 0.0);
        for group in self.order.split_inclusive(|budget| budget.1) {
            let size: u64 = group.iter().map(|&(k, _)| tail(k) - if k < last { tail(k + 1) } else { 0 }).sum();
            if size > 0 {
                better += size;
                let before = std::mem::replace(&mut taken, law.hit(better));
                let chance = (taken - before).max(0.0) / size as i64 as f64;
                group.iter().for_each(|&(budget, _)| each[budget] = chance);
            }
        }
        let (mut threshold, mut above) = (0.0, 0);
        for (i, &tail) in tails.iter().enumerate().rev() {
            threshold += each[last.min(first + i)] * (tail - above) as i64 as f64;
            above = tail;
            if visit(i, threshold) {
                return;
            }
        }
    }

    /// Turns the most nodes that may enter or leave each tail from level `first` into the most that may sway it.
    pub fn spread(&self, moves: &mut [f32], first: usize) {
        let (mut changes, width) = ([0.0; WIDEST + 1], moves.len());
        for (level, &moved) in (first..).zip(moves.iter()) {
            let (low, high) = self.sways.get(level - 1).copied().unwrap_or((level, level));
            changes[low.saturating_sub(first)] += moved;
            changes[(high - first + 1).min(width)] -= moved;
        }
        let mut sum = 0.0;
        for (moved, change) in moves.iter_mut().zip(changes) {
            sum += change;
            *moved = sum;
        }
    }
}
