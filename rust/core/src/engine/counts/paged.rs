//! One replicate of the count chain, a page of random numbers at a time.

use super::super::{Job, Runner};
use super::blocks::{Blocks, WIDEST};
use super::page::{Law, MOST_REFILLS, Page, State};
use super::record;
use crate::model::Model;
use crate::random::{CountTable, Purpose};
use crate::vector::{Kernel, Simd, Vector};
use crate::{Result, Watch};

/// Up to this refill rate, a step has [`MOST_REFILLS`], or a page 2¹⁵, with a chance far below 2⁻⁶⁴.
const HIGHEST_RATE: f64 = 12.0;

pub fn uses_pages(model: &Model) -> bool {
    model.refill_rate <= HIGHEST_RATE
}

pub struct Paged<'a> {
    job: &'a Job,
    law: Law,
    counts: CountTable,
    simd: Simd,
    /// A block's length, by the number of tails that it follows.
    lengths: Vec<usize>,
}

impl<'a> Paged<'a> {
    pub fn new(job: &'a Job, simd: Simd) -> Result<Self> {
        let (model, law) = (&job.model, Law::new(&job.model, job.balances()?));
        let counts = CountTable::binomial(model.n, model.refill_probability());
        assert!(counts.most() < MOST_REFILLS as u64);
        let widths = 0..=WIDEST.min(model.cap as usize);
        let lengths = widths.map(|width| Blocks::length(&law, model.refill_rate, width)).collect();
        // In short blocks, most of the work is on single events.
        let simd = if model.n < 100_000 { simd.at_most_avx2() } else { simd };
        Ok(Self { job, law, counts, simd, lengths })
    }
}

impl Runner for Paged<'_> {
    fn run(&self, replicate: u64, row: &mut [i64], watch: &mut Watch) -> Result<()> {
        self.simd.run(Replicate(self, replicate, row, watch))
    }
}

struct Replicate<'a, 'w>(&'a Paged<'a>, u64, &'a mut [i64], &'a mut Watch<'w>);

impl Kernel for Replicate<'_, '_> {
    type Output = Result<()>;

    #[inline(always)]
    fn run<V: Vector>(self) -> Result<()> {
        let Self(Paged { job, law, counts, lengths, .. }, replicate, row, watch) = self;
        let (horizon, cap) = (job.model.horizon, job.model.cap as usize);
        let mut page = Page::new(job.seed.stream(replicate, Purpose::Arrivals), horizon);
        let (mut state, mut blocks) = (State::new(&job.model)?, Blocks::default());
        // The steps and the refills of all earlier pages, and the steps played of this one.
        let (mut steps, mut refills, mut at) = (0, 0, 0);
        for (&stop, snapshot) in job.stops.iter().zip(row.chunks_mut(job.width())) {
            while steps + (at as u64) < stop {
                if at == page.steps {
                    (steps, refills, at) = (steps + at as u64, refills + u64::from(page.starts[at]), 0);
                    page.turn::<V>(counts, horizon - steps);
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
            let (tails, overflow) = (state.tails[1..=cap].iter().copied(), state.tails[cap + 1]);
            record(job, snapshot, tails, refills + u64::from(page.starts[at]), overflow);
            watch.work(cap)?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::policy::Policy;
    use crate::random::{Seed, Source, checks::rng};

    /// Blocks of any length, on any instruction set, give every checkpoint of the plain steps.
    #[test]
    fn blocks_equal_single_steps() {
        let mut rng = rng();
        let mut pick = |values: &[f64]| values[rng.below(values.len() as u64) as usize];
        for case in 0..200 {
            let (n, cap) =
                (pick(&[128.0, 300.0, 1e3, 1e4, 1e5, 1e9]) as u64, pick(&[1.0, 2.0, 3.0, 10.0, 70.0, 300.0]) as u64);
            let (degree, refill_rate) =
                (pick(&[0.01, 0.5, 2.0, 5.0, 20.0]), pick(&[0.0, 0.02, 0.5, 0.86, 1.0, 5.0, 12.0]));
            let (horizon, initial) =
                (pick(&[70.0, 2e4, 1e5]) as u64, (pick(&[0.0, 0.1, 0.5, 1.0]) * cap as f64) as u64);
            let model = Model { n, horizon, degree, refill_rate, cap, initial };
            let policy = Policy::named(["greedy", "balance"][case % 2], vec![]).unwrap();
            let job = Job { model, policy, seed: Seed([case as u64; 4]), stops: vec![0, 33, horizon / 2, horizon] };
            let run = |simd, length: Option<usize>| {
                let (mut paged, mut row) = (Paged { simd, ..Paged::new(&job, simd).unwrap() }, vec![0; job.row_len()]);
                if let Some(length) = length {
                    paged.lengths.fill(length.min((0.5 / paged.law.edges.exposure(1)) as usize));
                }
                paged.run(7, &mut row, &mut Watch::idle()).map(|()| row)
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
