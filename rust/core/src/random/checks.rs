//! Helpers for the samplers' tests.

use super::{Purpose, Rng, Seed, Source};

pub fn rng() -> Rng {
    Seed([1, 2, 3, 4]).stream(0, Purpose::Arrivals)
}

/// Gives one word 64 times, then ordinary random words.
pub struct Extreme(u64, u32, Rng);

impl Extreme {
    pub fn new(word: u64) -> Self {
        Self(word, 64, rng())
    }
}

impl Source for Extreme {
    fn word(&mut self) -> u64 {
        self.1 = self.1.saturating_sub(1);
        if self.1 > 0 { self.0 } else { self.2.word() }
    }
}

/// Pearson's test of 400,000 draws against `law`, with thin cells pooled.
///
/// The threshold is Laurent and Massart's bound on the χ² tail: a right sampler fails with
/// probability under 10⁻⁶.
pub fn fits(law: &[f64], mut draw: impl FnMut() -> u64) -> bool {
    const DRAWS: usize = 400_000;
    let mut seen = vec![0.0; law.len()];
    for _ in 0..DRAWS {
        seen[(draw() as usize).min(law.len() - 1)] += 1.0;
    }
    let mut cells = vec![(0.0, 0.0)];
    let mut left = DRAWS as f64;
    for (p, count) in law.iter().zip(seen) {
        let cell = cells.last_mut().unwrap();
        *cell = (cell.0 + p * DRAWS as f64, cell.1 + count);
        left -= p * DRAWS as f64;
        if cell.0 >= 200.0 && left >= 200.0 {
            cells.push((0.0, 0.0));
        }
    }
    let statistic: f64 = cells.iter().map(|(due, got)| (due - got).powi(2) / due).sum();
    let (freedom, x) = (cells.len() as f64 - 1.0, 1e6f64.ln());
    statistic < freedom + 2.0 * (freedom * x).sqrt() + 2.0 * x
}

/// The binomial law on `0..len`, from P(0) by the ratio of neighbouring terms, in logarithms.
pub fn binomial_law(trials: f64, p: f64, len: usize) -> Vec<f64> {
    let mut log = trials * (-p).ln_1p();
    let term = |k: usize| {
        let mass = log.exp();
        log += ((trials - k as f64).max(0.0) / (k as f64 + 1.0)).ln() + p.ln() - (-p).ln_1p();
        mass
    };
    (0..len).map(term).collect()
}
