//! The `leap` engine: the count chain, many steps at a time, without the bias of tau-leaping.
//!
//! A block puts a floor under each level count. The nodes under the floors are *certain* to be at
//! their level throughout, and so is part of each arrival outcome's probability. Steps that use only
//! certain parts are independent of the state, and a run of them is applied at once. The first other
//! step is played from the true state, and ends the block. `docs/leap.md` has the proof.

mod floors;

use self::floors::{Law, Level, Plan, Planner};
use super::{HEADER, Job, Runner};
use crate::memory::filled;
use crate::random::{Gaps, Purpose, Rng, Source, binomial};
use crate::{Result, Watch};

pub struct Leap<'a> {
    job: &'a Job,
    law: Law,
}

impl<'a> Leap<'a> {
    pub fn new(job: &'a Job) -> Result<Self> {
        Ok(Self { job, law: Law::new(&job.model, job.balances()?) })
    }
}

impl Runner for Leap<'_> {
    fn run(&self, replicate: u64, row: &mut [i64], watch: &mut Watch) -> Result<()> {
        let job = self.job;
        let rng = job.seed.stream(replicate, Purpose::Arrivals);
        let mut chain = Chain::new(self.law, job.model.initial as usize, rng)?;
        let mut step = 0;
        for (&stop, snapshot) in job.stops.iter().zip(row.chunks_mut(job.width())) {
            while step < stop {
                let played = chain.block(stop - step);
                step += played;
                watch.advance(played);
                watch.work(16 * (chain.high - chain.low + 1))?;
            }
            chain.draw_overflow();
            for (entry, level) in snapshot[HEADER..].iter_mut().zip(&chain.levels) {
                *entry = level.count;
            }
            job.close(snapshot, chain.landed + chain.overflow, chain.overflow);
            watch.work(snapshot.len())?;
        }
        Ok(())
    }
}

struct Chain {
    law: Law,
    levels: Vec<Level>,
    /// The window `low..=high` holds every level that a block can reach.
    low: usize,
    high: usize,
    planner: Planner,
    landed: u64,
    overflow: u64,
    /// Refill trials of full nodes. They change no level, so they are drawn together later.
    full_trials: u128,
    rng: Rng,
}

impl Chain {
    fn new(law: Law, initial: usize, rng: Rng) -> Result<Self> {
        let mut levels = filled(law.cap + 1, Level::default())?;
        levels[initial].count = law.n;
        let (low, high, planner) = (initial, initial, Planner::new(&law));
        Ok(Self { law, levels, low, high, planner, landed: 0, overflow: 0, full_trials: 0, rng })
    }

    /// Plays one block of at most `most` steps, and returns how many it played.
    fn block(&mut self, most: u64) -> u64 {
        self.frame();
        let plan = self.planner.plan(&self.law, &mut self.levels[self.low..=self.high], self.low, most);
        // The first step with an uncertain arrival, and the first that refills an uncertain node.
        let arrival = Gaps::new(plan.doubt).first(plan.length, &mut self.rng).unwrap_or(plan.length);
        let refills = self.law.refill.in_groups_of(plan.slack as u64);
        let refill = refills.first(plan.length.min(arrival + 1), &mut self.rng).unwrap_or(plan.length);
        let run = arrival.min(refill);
        if !self.certain_run(run + u64::from(refill < arrival), run) {
            return 0;
        }
        if run == plan.length {
            return run;
        }
        if arrival == run {
            self.uncertain_arrival(&plan);
        }
        self.last_refills(plan.slack, refill == run);
        run + 1
    }

    /// The certain run moves a node by at most one level from the occupied ones, and so does the last
    /// step.
    fn frame(&mut self) {
        while self.levels[self.low].count == 0 {
            self.low += 1;
        }
        while self.levels[self.high].count == 0 {
            self.high -= 1;
        }
        (self.low, self.high) = (self.low.saturating_sub(2), self.law.cap.min(self.high + 2));
    }

    /// Applies certain arrivals, and `steps` rounds of refills on the certain nodes. If that crosses
    /// a floor, which has probability under 2⁻⁶⁴, it changes nothing and returns false.
    fn certain_run(&mut self, mut arrivals: u64, steps: u64) -> bool {
        let (q, rng) = (self.law.refill.probability, &mut self.rng);
        let window = &mut self.levels[self.low..=self.high];
        let (mut landed, mut from_above, mut crossed) = (0, 0, false);
        // From the top down. `pending` becomes the change in a count; the arrivals are a multinomial.
        for k in (0..window.len()).rev() {
            let (level, mut taken, mut raised) = (window[k], 0, 0);
            if level.certain > 0.0 {
                taken = binomial(arrivals as f64, level.certain / (level.certain + level.below), rng);
                arrivals -= taken;
            }
            if let Some(upper) = window.get_mut(k + 1) {
                raised = binomial(steps as f64 * level.floor as f64, q, rng);
                landed += raised;
                upper.pending += raised as i64;
                crossed |= upper.count + upper.pending < upper.floor;
            }
            window[k].pending = from_above as i64 - (taken + raised) as i64;
            from_above = taken;
        }
        if crossed || window[0].count + window[0].pending < window[0].floor {
            return false;
        }
        window.iter_mut().for_each(|level| level.count += std::mem::take(&mut level.pending));
        self.landed += landed;
        // The window's top level has a floor only if it is the cap.
        self.full_trials += u128::from(steps) * window[window.len() - 1].floor as u128;
        // Drawn once the mean passes 2⁴⁰, while floats still hold every count.
        if (self.full_trials >> 32) as i64 as f64 * q > 256.0 {
            self.draw_overflow();
        }
        true
    }

    fn draw_overflow(&mut self) {
        let trials = std::mem::take(&mut self.full_trials) as f64;
        self.overflow += binomial(trials, self.law.refill.probability, &mut self.rng);
    }

    /// One arrival, drawn from what the certain parts leave of the true probabilities.
    fn uncertain_arrival(&mut self, plan: &Plan) {
        let window = &mut self.levels[self.low..=self.high];
        self.law.chances(window);
        let mut u = self.rng.unit() * plan.doubt;
        // What is left at the end is "no match".
        for k in 1..window.len() {
            u -= window[k].chance - window[k].certain;
            if u < 0.0 && window[k].count > window[k].floor {
                window[k].count -= 1;
                window[k - 1].count += 1;
                return;
            }
        }
    }

    /// The refills of a block's last step. `some_uncertain` says whether any uncertain node gets one.
    fn last_refills(&mut self, slack: i64, some_uncertain: bool) {
        let (refill, certain) = (self.law.refill, (self.law.n - slack) as u64);
        let first = refill.first(certain, &mut self.rng);
        self.draw_refills(first, certain, |level| level.floor);
        if some_uncertain {
            let first = refill.first_given_some(slack as u64, &mut self.rng);
            self.draw_refills(Some(first), slack as u64, |level| level.count - level.floor);
        }
        let mut from_below = 0;
        for level in &mut self.levels[self.low..=self.high] {
            level.count += from_below - level.pending;
            self.landed += from_below as u64;
            from_below = std::mem::take(&mut level.pending);
        }
        // Nodes leave the window's top level only if it is the cap.
        self.levels[self.high].count += from_below;
        self.overflow += from_below as u64;
    }

    /// Counts in `pending` the refills of `total` nodes, `size` of them per level. `next` is the first.
    #[inline(always)]
    fn draw_refills(&mut self, mut next: Option<u64>, total: u64, size: impl Fn(&Level) -> i64) {
        let mut end = 0;
        for level in &mut self.levels[self.low..=self.high] {
            end += size(level) as u64;
            while let Some(hit) = next.filter(|&hit| hit < end) {
                let (count, from) = self.law.refill.count_from(hit, end, &mut self.rng);
                level.pending += count as i64;
                next = self.law.refill.first(total - from, &mut self.rng).map(|gap| from + gap);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Model;
    use crate::random::checks::rng;

    #[test]
    fn most_steps_are_leapt_at_the_sizes_that_the_law_is_tested_at() {
        for (n, cap, least) in [(1_000, 1, 3.0), (10_000, 3, 10.0), (100_000, 50, 20.0), (1 << 30, 3, 1e4)] {
            for balance in [false, true] {
                let model = Model { n, horizon: 2 * n, degree: 2.0, refill_rate: 0.5, cap, initial: 1 };
                let mut chain = Chain::new(Law::new(&model, balance), 1, rng()).unwrap();
                let (mut step, mut blocks) = (0, 0.0);
                while step < model.horizon {
                    let played = chain.block(model.horizon - step);
                    assert!(played > 0, "a floor was crossed");
                    (step, blocks) = (step + played, blocks + 1.0);
                }
                assert!(step as f64 / blocks > least, "n = {n}: {} steps a block", step as f64 / blocks);
            }
        }
    }
}
