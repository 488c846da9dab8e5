//! Binomial draws that stay right for trials above 2⁵³ and probabilities near 0.
//!
//! Small means use inversion. The rest use Hörmann's transformed rejection with squeeze ("The
//! generation of binomial random variates", 1993). Its usual acceptance test multiplies the trials by
//! the logarithm of a ratio near 1, which loses every digit here; [`Shape::log_ratio`] is the same
//! quantity arranged so that no large terms cancel.

use super::Source;

/// The least mean for which Hörmann's envelope holds.
const REJECTION_FROM: f64 = 10.0;

/// Successes in `trials` trials of probability `p`. `trials` is a whole number, and the mean is
/// below 2⁶³.
#[inline]
pub fn binomial(trials: f64, p: f64, rng: &mut impl Source) -> u64 {
    if trials <= 0.0 || p <= 0.0 {
        0
    } else if p >= 1.0 {
        trials as u64
    } else if p > 0.5 {
        // 1 − p is exact for p above a half.
        trials as u64 - lower_half(trials, 1.0 - p, rng)
    } else {
        lower_half(trials, p, rng)
    }
}

fn lower_half(trials: f64, p: f64, rng: &mut impl Source) -> u64 {
    if trials * p < REJECTION_FROM { invert(trials, p, rng) } else { reject(trials, p, rng) }
}

fn invert(trials: f64, p: f64, rng: &mut impl Source) -> u64 {
    let mut u = rng.unit();
    // P(0) ≥ 1 − mean, so a tiny mean rarely needs more than this.
    if u + trials * p < 1.0 {
        return 0;
    }
    let (zero, odds) = ((trials * (-p).ln_1p()).exp(), p / (1.0 - p));
    loop {
        let (mut k, mut mass) = (0.0, zero);
        while mass > 0.0 {
            if u < mass {
                return k as u64;
            }
            u -= mass;
            mass *= (trials - k) * odds / (k + 1.0);
            k += 1.0;
        }
        // Rounding left the masses' sum below this uniform.
        u = rng.unit();
    }
}

fn reject(trials: f64, p: f64, rng: &mut impl Source) -> u64 {
    let variance = trials * p * (1.0 - p);
    let spread = variance.sqrt();
    let b = 1.15 + 2.53 * spread;
    let a = -0.0873 + 0.0248 * b + 0.01 * p;
    let centre = trials * p + 0.5;
    loop {
        let (u, v) = (rng.unit() - 0.5, rng.unit());
        let edge = 0.5 - u.abs();
        let x = (2.0 * a / edge + b) * u + centre;
        if edge >= 0.07 && v * b <= 0.92 * b - 4.2 {
            return x as i64 as u64;
        }
        if !(x >= 0.0 && x < (trials + 1.0).min(i64::MAX as f64)) {
            continue;
        }
        let height = v * (2.83 * b + 5.1) * spread * (edge * edge) / (b * (a + b * (edge * edge)));
        let mode = ((trials + 1.0) * p) as i64 as f64;
        let shape = Shape { trials, odds: p / (1.0 - p), mode, variance };
        if shape.covers(x as i64 as f64, height) {
            return x as i64 as u64;
        }
    }
}

/// The binomial masses relative to the one at the mode.
struct Shape {
    trials: f64,
    odds: f64,
    mode: f64,
    variance: f64,
}

impl Shape {
    /// Whether `height` ≤ P(k) / P(mode).
    fn covers(&self, k: f64, height: f64) -> bool {
        let distance = (k - self.mode).abs();
        if distance <= 15.0 {
            let (mut up, mut down) = (1.0, 1.0);
            let mut i = k.min(self.mode);
            for _ in 0..distance as i32 {
                up *= (self.trials - i) * self.odds;
                i += 1.0;
                down *= i;
            }
            return if k > self.mode { height * down <= up } else { height * up <= down };
        }
        let log = height.ln();
        if distance < self.variance / 2.0 - 1.0 {
            let (guess, error) = self.squeeze(distance);
            if (log - guess).abs() > error {
                return log < guess;
            }
        }
        log <= self.log_ratio(k)
    }

    /// Kachitvichyanukul and Schmeiser's bracket on [`Self::log_ratio`]: a centre and a radius.
    fn squeeze(&self, distance: f64) -> (f64, f64) {
        let inverse = 1.0 / self.variance;
        let cubic = (distance * (1.0 / 3.0) + 0.625) * distance + 1.0 / 6.0;
        (-0.5 * distance * distance * inverse, distance * inverse * (cubic * inverse + 0.5))
    }

    /// ln(P(k) / P(mode)), with an error near 10⁻¹⁶·|k − mode| whatever the trials.
    fn log_ratio(&self, k: f64) -> f64 {
        let (n, m) = (self.trials, self.mode);
        let d = k - m;
        d * ((n - k + 1.0) * self.odds / (k + 1.0)).ln()
            - (m + 0.5) * (d / (m + 1.0)).ln_1p()
            - (n - m + 0.5) * (-d / (n - m + 1.0)).ln_1p()
            + (stirling_rest(m) - stirling_rest(k))
            + (stirling_rest(n - m) - stirling_rest(n - k))
    }
}

/// ln k! − [(k + ½)·ln(k + 1) − (k + 1) + ½·ln 2π].
fn stirling_rest(k: f64) -> f64 {
    let x = k + 1.0;
    if k < 20.0 {
        let factorial: f64 = (2..=k as u32).map(f64::from).product();
        return factorial.ln() - (k + 0.5) * x.ln() + x - 0.5 * std::f64::consts::TAU.ln();
    }
    let y = 1.0 / (x * x);
    (1.0 / 12.0 - y * (1.0 / 360.0 - y * (1.0 / 1260.0 - y * (1.0 / 1680.0 - y / 1188.0)))) / x
}

#[cfg(test)]
mod tests {
    use super::super::checks::{Extreme, binomial_law, fits, rng};
    use super::*;

    const CASES: [(f64, f64); 13] = [
        (1.0, 0.3),
        (12.0, 0.9),
        (20.0, 0.5),
        (100.0, 0.099),
        (100.0, 0.101),
        (300.0, 0.75),
        (1e4, 0.3),
        (1e16, 1e-17),
        (9e17, 1e-17),
        (3e18, 1e-17),
        (1e17, 1e-13),
        (1e22, 1e-17),
        (9007199254740994.0, 1e-11),
    ];

    fn law(trials: f64, p: f64) -> Vec<f64> {
        let mean = trials * p;
        binomial_law(trials, p, (mean + 10.0 * mean.sqrt() + 20.0).min(trials) as usize + 1)
    }

    #[test]
    fn draws_fit_the_law() {
        let mut rng = rng();
        for (trials, p) in CASES {
            assert!(fits(&law(trials, p), || binomial(trials, p, &mut rng)), "{trials} {p}");
        }
    }

    #[test]
    fn the_test_sees_a_rounded_complement_and_a_poisson_stand_in() {
        let mut rng = rng();
        let rounded = 1.0 - (1.0 - 1e-13);
        assert!(!fits(&law(1e17, 1e-13), || binomial(1e17, rounded, &mut rng)));
        assert!(!fits(&law(100.0, 0.101), || binomial(1e12, 1.01e-11, &mut rng)));
    }

    #[test]
    fn the_acceptance_test_equals_the_product_of_ratios() {
        for (trials, p) in CASES.into_iter().filter(|(n, p)| n * p >= 10.0 && *p <= 0.5) {
            let (odds, variance) = (p / (1.0 - p), trials * p * (1.0 - p));
            let shape = Shape { trials, odds, mode: ((trials + 1.0) * p).floor(), variance };
            for sign in [1.0, -1.0] {
                let (mut k, mut log) = (shape.mode, 0.0);
                while log > -60.0 && (0.0..=trials).contains(&(k + sign)) {
                    let low = k.min(k + sign);
                    log += sign * ((trials - low) * odds / (low + 1.0)).ln();
                    k += sign;
                    assert!((shape.log_ratio(k) - log).abs() < 1e-11, "{trials} {p} {k}");
                    assert!(shape.covers(k, (log - 1e-9).exp()), "{trials} {p} {k}");
                    assert!(!shape.covers(k, (log + 1e-9).exp()), "{trials} {p} {k}");
                }
            }
        }
    }

    #[test]
    fn a_huge_mean_has_the_right_moments() {
        // Both limits are five standard errors: a false alarm has probability about 10⁻⁶.
        let (trials, p, draws, mut rng) = (1e24, 1e-12, 200_000, rng());
        let z = (0..draws).map(|_| (binomial(trials, p, &mut rng) as f64 - 1e12) / 1e6);
        let (sum, squares) = z.fold((0.0, 0.0), |(s, q), z| (s + z, q + z * z));
        let draws = f64::from(draws);
        assert!(sum.abs() < 5.0 * draws.sqrt());
        assert!((squares - draws).abs() < 5.0 * (2.0 * draws).sqrt());
    }

    #[test]
    fn extreme_uniforms_give_a_possible_count() {
        let edges = [(0.0, 0.5), (5.0, 0.0), (5.0, 1.0), (1.0, 1e-300), (1e15, 1.0 - 1e-16)];
        for (trials, p) in CASES.into_iter().chain(edges) {
            for word in [0, 1 << 11, 1 << 63, u64::MAX] {
                let count = binomial(trials, p, &mut Extreme::new(word)) as f64;
                let mean = trials * p;
                assert!(count <= trials && (count - mean).abs() < 40.0 * (mean.sqrt() + 1.0));
            }
        }
    }
}
