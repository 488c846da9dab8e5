//! Chooses a block's length and floors, and the probabilities that are certain above those floors.

use crate::model::Model;
use crate::random::Gaps;

/// The uncertain steps expected in a whole block. Longer blocks need lower floors, and shorter ones
/// end for no reason.
const UNCERTAIN_PER_BLOCK: f64 = 2.0;

/// The nodes of one budget.
#[derive(Clone, Copy, Debug, Default)]
pub struct Level {
    pub count: i64,
    pub floor: i64,
    /// The probability that an arrival takes one of these nodes.
    pub chance: f64,
    /// The part of `chance` that holds wherever all counts are on or above their floors.
    pub certain: f64,
    /// The sum of the certain parts of the lower levels and of "no match".
    pub below: f64,
    /// Drawn, and not yet applied to `count`.
    pub pending: i64,
}

/// The model's constants.
#[derive(Clone, Copy)]
pub struct Law {
    pub n: i64,
    pub cap: usize,
    pub refill: Gaps,
    edges: Gaps,
    balance: bool,
}

impl Law {
    pub fn new(model: &Model, balance: bool) -> Self {
        let (edges, refill) = (Gaps::new(model.edge_probability()), Gaps::new(model.refill_probability()));
        Self { n: model.n as i64, cap: model.cap as usize, refill, edges, balance }
    }

    /// Sets each level's `chance` from the true counts.
    pub fn chances(&self, window: &mut [Level]) {
        self.bound(window, 0, |level| level.count, |level| &mut level.chance);
    }

    /// Sets the least probability of a match at each level, when `known` nodes are there and `slack`
    /// more could be anywhere. Returns the least probability of no match, and what all these leave of 1.
    ///
    /// The window's first level is level 0 or is empty, so it is never matched.
    #[inline(always)]
    fn bound(
        &self,
        window: &mut [Level],
        slack: i64,
        known: impl Fn(&Level) -> i64,
        slot: impl Fn(&mut Level) -> &mut f64,
    ) -> (f64, f64) {
        *slot(&mut window[0]) = 0.0;
        if self.balance {
            // At worst, the slack nodes are all richer.
            let doubt = self.edges.some(slack as u64);
            let mut none = 1.0 - doubt;
            for level in window[1..].iter_mut().rev() {
                let chance = none * self.edges.some(known(level) as u64);
                *slot(level) = chance;
                none -= chance;
            }
            (none, doubt)
        } else {
            // At worst, the slack nodes all have budget.
            let funded = slack + window[1..].iter().map(&known).sum::<i64>();
            let some = self.edges.some(funded as u64);
            let each = some / funded.max(1) as f64;
            window[1..].iter_mut().for_each(|level| *slot(level) = each * known(level) as f64);
            (1.0 - some, (each * slack as f64).min(1.0))
        }
    }
}

/// One block.
pub struct Plan {
    pub length: u64,
    /// The nodes that are under no floor.
    pub slack: i64,
    /// The probability that an arrival is uncertain.
    pub doubt: f64,
}

/// Carries its guesses from block to block. They affect speed alone: every plan is checked.
pub struct Planner {
    length: f64,
    /// Bounds how much the rates' change inside the block can add to a level's drift or variance.
    allowance: f64,
    /// Each floor is crossed with probability below the exponential of minus this.
    surety: f64,
}

impl Planner {
    pub fn new(law: &Law) -> Self {
        let surety = 64.0 * std::f64::consts::LN_2 + (law.cap as f64 + 1.0).ln();
        Self { length: (law.n as f64).sqrt() / 4.0 + 1.0, allowance: 4.0, surety }
    }

    /// Sets the floors and certain parts of a window that starts at level `low`, for at most `most` steps.
    pub fn plan(&mut self, law: &Law, window: &mut [Level], low: usize, most: u64) -> Plan {
        let (p, q) = (law.edges.probability, law.refill.probability);
        law.chances(window);
        let (length, slack) = loop {
            let length = most.min(self.length as i64 as u64);
            let slack = self.lay_floors(window, q, law.cap - low, length as i64 as f64);
            // Moving one node to another level changes a level's inflow or outflow by at most p + q.
            let needed = 2.0 * (p + q) * slack as f64 * length as i64 as f64;
            let enough = needed <= self.allowance;
            self.allowance = 1.25 * needed + 1.0;
            if enough {
                break (length, slack);
            }
            self.length = (0.8 * length as f64).max(1.0);
        };
        let (mut below, doubt) = law.bound(window, slack, |level| level.floor, |level| &mut level.certain);
        for level in window {
            level.below = below;
            below += level.certain;
        }
        if length < most {
            // Near the aim this is the square root of aim / expected; it never exceeds a factor of 3.
            let (aim, expected) = (UNCERTAIN_PER_BLOCK, self.length * (doubt + q * slack as f64));
            self.length = (self.length * (3.0 * aim + expected) / (aim + 3.0 * expected)).max(1.0);
        }
        Plan { length, slack, doubt }
    }

    /// Puts each floor below its count by the drift plus Bernstein's bound on the noise, and returns
    /// the slack. `full` is the cap's index in the window.
    fn lay_floors(&self, window: &mut [Level], q: f64, full: usize, length: f64) -> i64 {
        let (third, mut slack, mut from_below) = (self.surety / 3.0, 0, 0.0);
        for k in 0..window.len() {
            let inflow = from_below + window.get(k + 1).map_or(0.0, |upper| upper.chance);
            let level = &mut window[k];
            from_below = if k < full { q * level.count as f64 } else { 0.0 };
            let outflow = from_below + level.chance;
            let drift = length * (outflow - inflow).max(0.0) + self.allowance;
            let variance = length * (outflow + inflow) + self.allowance;
            let noise = third + (third * third + 2.0 * self.surety * variance).sqrt();
            // One for rounding up, and one for the state between a match and its step's refills.
            let depth = level.count.min((drift + noise + 2.0) as i64);
            level.floor = level.count - depth;
            slack += depth;
        }
        slack
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::Source;
    use crate::random::checks::rng;

    fn planned(degree: f64, balance: bool, counts: [i64; 4]) -> (Law, Vec<Level>, Plan) {
        let n = counts.iter().sum::<i64>() as u64;
        let law = Law::new(&Model { n, horizon: 0, degree, refill_rate: 0.5, cap: 3, initial: 0 }, balance);
        let mut window: Vec<Level> = counts.map(|count| Level { count, ..Level::default() }).to_vec();
        let mut planner = Planner::new(&law);
        let plan = (0..20).map(|_| planner.plan(&law, &mut window, 0, u64::MAX)).last().unwrap();
        (law, window, plan)
    }

    #[test]
    fn certain_parts_are_lower_bounds_everywhere_above_the_floors() {
        let mut rng = rng();
        for counts in [[6000, 2500, 1000, 500], [0, 9000, 3, 997], [9990, 10, 0, 0]] {
            for (degree, balance) in [(2.0, false), (2.0, true), (40.0, false), (40.0, true)] {
                let (law, mut window, plan) = planned(degree, balance, counts);
                let none = window[0].below;
                assert!((window[3].below + window[3].certain + plan.doubt - 1.0).abs() < 1e-14);
                for _ in 0..200 {
                    window.iter_mut().for_each(|level| level.count = level.floor);
                    let part = rng.below(plan.slack as u64 + 1) as i64;
                    window[rng.below(4) as usize].count += part;
                    window[rng.below(4) as usize].count += plan.slack - part;
                    law.chances(&mut window);
                    assert!(window.iter().all(|level| level.chance >= level.certain - 1e-15));
                    assert!(1.0 - window.iter().map(|level| level.chance).sum::<f64>() >= none - 1e-15);
                }
            }
        }
    }

    /// The chance that a walk with these rates of unit steps falls more than `depth` within `length`.
    fn falls(down: f64, up: f64, length: u64, depth: usize) -> f64 {
        let (mut law, mut fallen) = (vec![0.0; depth + 2 * length as usize + 2], 0.0);
        law[depth] = 1.0;
        for _ in 0..2 * length {
            fallen += law[0] * down / 2.0;
            let at = |i: usize| law.get(i).copied().unwrap_or(0.0);
            let stay = 1.0 - (down + up) / 2.0;
            law =
                (0..law.len()).map(|i| at(i) * stay + (at(i + 1) * down + at(i.wrapping_sub(1)) * up) / 2.0).collect();
        }
        fallen
    }

    #[test]
    fn a_walk_with_a_levels_rates_stays_above_its_floor_but_not_above_half_of_it() {
        for counts in [[666_000, 228_000, 79_000, 27_000], [100_000, 880_000, 10_000, 10_000]] {
            let (law, window, plan) = planned(2.0, false, counts);
            let (q, depth) = (law.refill.probability, (window[1].count - window[1].floor) as usize);
            let down = window[1].chance + q * window[1].count as f64;
            let up = window[2].chance + q * window[0].count as f64;
            assert!(falls(down, up, plan.length, depth) < 2f64.powi(-66));
            assert!(falls(down, up, plan.length, depth / 2) > 2f64.powi(-66));
        }
    }
}
