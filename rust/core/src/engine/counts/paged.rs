//! One replicate of the count chain, a page of random numbers at a time.

use std::ops::Range;

use super::super::sheet::{Flows, Pause, Sheet};
use super::super::{Job, Runner};
use super::blocks::{Blocks, WIDEST};
use super::page::{Law, MOST_REFILLS, Page, State};
use super::ranked::{LONGEST, Ranked};
use crate::model::Class;
use crate::policy::{Chain, Policy};
use crate::random::{CountTable, Purpose};
use crate::vector::{Kernel, Simd, Vector};
use crate::{Result, Watch};

/// Up to this refill rate, a step has [`MOST_REFILLS`], or a page 2¹⁵, with a chance far below 2⁻⁶⁴.
const HIGHEST_RATE: f64 = 12.0;

pub fn suit(class: &Class, policy: &Policy, chain: Chain) -> bool {
    class.refill_rate <= HIGHEST_RATE && (chain != Chain::Other || policy.depth().min(class.cap) <= LONGEST as u64)
}

pub struct Paged<'a> {
    job: &'a Job,
    class: Class,
    law: Law,
    counts: CountTable,
    simd: Simd,
    /// A block's length, by the number of tails that it follows.
    lengths: Vec<usize>,
}

impl<'a> Paged<'a> {
    pub fn new(job: &'a Job, (class, p): (Class, f64), chain: Chain, simd: Simd) -> Result<Self> {
        let ranks = (chain == Chain::Other).then(|| job.policy.rows(&[class.cap], job.policy.depth())).transpose()?;
        let ranked = ranks.map(|rows| Ranked::new(&rows[0]));
        let law = Law::new(class.size, p, job.model.horizon, chain != Chain::Greedy, ranked);
        let counts = CountTable::binomial(class.size, class.refill_probability());
        assert!(counts.most() < MOST_REFILLS as u64);
        let widths = 0..=WIDEST.min(class.ceiling() as usize);
        let lengths = widths.map(|width| Blocks::length(&law, class.refill_rate, width)).collect();
        // In short blocks, most of the work is on single events.
        let simd = if class.size < 100_000 { simd.at_most_avx2() } else { simd };
        Ok(Self { job, class, law, counts, simd, lengths })
    }
}

impl Runner for Paged<'_> {
    fn run(&self, replicates: Range<u64>, sheet: &mut Sheet, watch: &mut Watch) -> Result<()> {
        self.simd.run(Replicate(self, replicates.start, sheet, watch))
    }
}

struct Replicate<'a, 's, 'w>(&'a Paged<'a>, u64, &'a mut Sheet<'s>, &'a mut Watch<'w>);

impl Kernel for Replicate<'_, '_, '_> {
    type Output = Result<()>;

    #[inline(always)]
    fn run<V: Vector>(self) -> Result<()> {
        let Self(Paged { job, class, law, counts, lengths, .. }, replicate, sheet, watch) = self;
        let (horizon, cap) = (job.model.horizon, class.ceiling() as usize);
        let mut page = Page::new(job.seed.stream(replicate, Purpose::Arrivals), horizon);
        let (mut state, mut blocks) = (State::new(class)?, Blocks::default());
        // The steps and the refills of all earlier pages, and the steps played of this one.
        let (mut steps, mut refills, mut at) = (0, 0, 0);
        for (stop, pause) in job.pauses() {
            while steps + (at as u64) < stop {
                if at == page.steps {
                    (steps, refills, at) = (steps + at as u64, refills + u64::from(page.starts[at]), 0);
                    page.turn::<V>(counts, horizon - steps);
                    state.make_room(0, class.ceiling())?;
                    watch.work(page.steps)?;
                }
                let end = (stop - steps).min(page.steps as u64) as usize;
                watch.advance((end - at) as u64);
                while at < end {
                    let length = lengths.get(cap.min(state.high - state.low + 3)).copied().unwrap_or(0);
                    let to = end.min(at + length);
                    if length > 0 {
                        at = blocks.play::<V::Shorts>(law, &page, &mut state, at, to);
                    }
                    if at < to || length == 0 {
                        state.play(law, &page, at);
                        at += 1;
                    }
                }
            }
            let (low, high) = (state.low, state.high);
            if let Pause::Stop(stop) = pause {
                let flows =
                    Flows { refills: refills + u64::from(page.starts[at]), overflow: state.tails[state.cap() + 1] };
                let counts = (low..high + 1).map(|k| state.tails[k] - if k < high { state.tails[k + 1] } else { 0 });
                sheet.record((replicate, stop, 0), flows, low as u64, counts)?;
            } else {
                state.raise(class.amount, class.ceiling())?;
                refills += class.size * class.amount;
            }
            watch.work(state.high - low + 1)?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::super::super::tests::job;
    use super::*;
    use crate::model::Model;
    use crate::random::{Seed, Source, checks::rng};

    /// Blocks of any length, on any instruction set, give every checkpoint of the plain steps.
    #[test]
    fn blocks_equal_single_steps() {
        let mut rng = rng();
        let mut pick = |values: &[f64]| values[rng.below(values.len() as u64) as usize];
        for case in 0..240 {
            let (n, cap) =
                (pick(&[128.0, 300.0, 1e3, 1e4, 1e5, 1e9]) as u64, pick(&[1.0, 2.0, 3.0, 10.0, 70.0, 300.0]) as u64);
            let (degree, refill_rate) =
                (pick(&[0.01, 0.5, 2.0, 5.0, 20.0]), pick(&[0.0, 0.02, 0.5, 0.86, 1.0, 5.0, 12.0]));
            let (horizon, initial) =
                (pick(&[70.0, 2e4, 1e5]) as u64, (pick(&[0.0, 0.1, 0.5, 1.0]) * cap as f64) as u64);
            let mut model = Model::erdos_renyi(n, horizon, degree, refill_rate, cap, initial);
            model.classes[0] =
                Class { first: 50, every: 7000, amount: pick(&[0.0, 0.0, 2.0]) as u64, ..model.classes[0] };
            let scores = (0..pick(&[2.0, 4.0, 12.0]) as u64).map(|_| 1 + pick(&[0.0, 1.0, 2.0, 3.0, 4.0]) as u64);
            let row: Vec<_> = [0].into_iter().chain(scores).collect();
            let table = [vec![1, 3, 3 + row.len() as u64], row].concat();
            let mut job = job(model.clone(), ["greedy", "balance", "index", "index"][case % 4], table);
            (job.seed, job.stops) = (Seed([case as u64; 4]), vec![0, 33, horizon / 2, horizon]);
            let chain = job.policy.chain(&[cap]).unwrap().unwrap();
            let run = |simd, length: Option<usize>| {
                let mut paged = Paged { simd, ..Paged::new(&job, model.alike().unwrap(), chain, simd).unwrap() };
                if let Some(length) = length {
                    paged.lengths.fill(length.min((0.5 / paged.law.edges.exposure(1)) as usize));
                }
                let mut accounts = [[0; 3]; 4];
                let mut sheet = Sheet::new(&job, 7, &mut accounts, (0, 4));
                paged.run(7..8, &mut sheet, &mut Watch::idle()).unwrap();
                (sheet.levels, accounts)
            };
            let plain = run(Simd::available()[0], Some(0));
            for (simd, length) in
                Simd::available().into_iter().zip([Some(1024), None, Some(50)].into_iter().cycle().skip(case))
            {
                assert!(run(simd, length) == plain, "{model:?}, case {case}, {simd:?}, {length:?}");
            }
        }
    }
}
