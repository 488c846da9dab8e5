//! Geometric gaps: the successes of a long row of unlikely trials, without visiting the failures.

use super::{Source, binomial};

/// With this many successes expected in a stretch, one binomial draw beats finding each.
const BULK: f64 = 3.0;

/// Trials that each succeed with one probability.
#[derive(Clone, Copy, Debug)]
pub struct Gaps {
    pub probability: f64,
    /// −ln(1 − probability): infinite when success is certain.
    hazard: f64,
}

/// 1 − e⁻ˣ, faster than by `exp_m1`. The error is one rounding of 1, and under 2·10⁻¹⁴ of the result.
#[inline]
pub fn at_least_one(x: f64) -> f64 {
    if x > 1.0 / 128.0 {
        1.0 - (-x).exp()
    } else {
        x * (2..=6).rev().fold(1.0, |rest, k| 1.0 - rest * (x * (1.0 / f64::from(k))))
    }
}

/// Trials known by −ln P(failure) alone.
pub struct Hazard(pub f64);

impl Hazard {
    /// The index of the first success among `trials`, if there is one.
    #[inline]
    pub fn first(&self, trials: u64, rng: &mut impl Source) -> Option<u64> {
        let u = rng.unit();
        // −ln(1 − u) ≥ u, so most misses need no logarithm.
        if trials == 0 || u >= self.0 * trials as i64 as f64 {
            return None;
        }
        let index = (-(1.0 - u).ln() / self.0) as i64 as u64;
        (index < trials).then_some(index)
    }
}

impl Gaps {
    pub fn new(probability: f64) -> Self {
        Self { probability, hazard: -(-probability).ln_1p() }
    }

    /// −ln P(no success in `trials`).
    #[inline]
    pub fn exposure(&self, trials: u64) -> f64 {
        if trials == 0 { 0.0 } else { self.hazard * trials as i64 as f64 }
    }

    /// P(no success in `trials`).
    #[inline]
    pub fn none(&self, trials: u64) -> f64 {
        (-self.exposure(trials)).exp()
    }

    /// P(a success in `trials`).
    #[inline]
    pub fn some(&self, trials: u64) -> f64 {
        at_least_one(self.exposure(trials))
    }

    /// The index of the first success among `trials`, if there is one.
    #[inline]
    pub fn first(&self, trials: u64, rng: &mut impl Source) -> Option<u64> {
        Hazard(self.hazard).first(trials, rng)
    }

    /// Counts the success at `index`, and if they are dense, all others before `end`. Returns the
    /// count and the first trial that is still open.
    #[inline]
    pub fn count_from(&self, index: u64, end: u64, rng: &mut impl Source) -> (u64, u64) {
        let rest = (end - index - 1) as i64 as f64;
        if rest * self.probability > BULK { (1 + binomial(rest, self.probability, rng), end) } else { (1, index + 1) }
    }
}

#[cfg(test)]
mod tests {
    use super::super::checks::{Extreme, fits, rng};
    use super::*;

    #[test]
    fn first_success_is_geometric() {
        // Ten equal stretches of the row, and "no success".
        for (p, stretch) in [(0.2, 1), (1e-17, 10_000_000_000_000_000)] {
            let (gaps, mut rng) = (Gaps::new(p), rng());
            let miss = (stretch as f64 * (-p).ln_1p()).exp();
            let mut law: Vec<f64> = (0..10).map(|i| miss.powi(i) * (1.0 - miss)).collect();
            law.push(miss.powi(10));
            let trials = 10 * stretch;
            assert!(fits(&law, || gaps.first(trials, &mut rng).map_or(10, |i| i / stretch)));
            let wrong = Gaps::new(p * 1.05);
            assert!(!fits(&law, || wrong.first(trials, &mut rng).map_or(10, |i| i / stretch)));
        }
    }

    #[test]
    fn some_equals_the_library_function() {
        for p in [1e-300, 1e-17, 1e-6, 0.0077, 0.0078, 0.1, 0.9] {
            for trials in [1, 3, 12, 1 << 40] {
                let gaps = Gaps::new(p);
                assert!((gaps.some(trials) / -(-gaps.exposure(trials)).exp_m1() - 1.0).abs() < 2e-14);
            }
        }
    }

    #[test]
    fn extreme_uniforms_stay_in_range() {
        for word in [0, u64::MAX] {
            assert_eq!(Gaps::new(0.0).first(1 << 62, &mut Extreme::new(word)), None);
            assert_eq!(Gaps::new(1.0).first(5, &mut Extreme::new(word)), Some(0));
            assert_eq!(Gaps::new(1.0).first(0, &mut Extreme::new(word)), None);
            for p in [1e-300, 1e-17, 0.5, 1.0] {
                for trials in [1, 7, 1 << 62] {
                    let gaps = Gaps::new(p);
                    assert!(gaps.first(trials, &mut Extreme::new(word)).is_none_or(|i| i < trials));
                }
            }
        }
    }
}
