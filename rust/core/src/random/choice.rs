//! Draws from a finite law in constant time, nearly always from 32 bits a draw.

use super::{Rng, Source};

/// Up to this many values, comparing with every limit beats Walker's alias method.
const FEW: usize = 12;
const STEPS: f64 = (1u64 << 32) as f64;

type Pair = [u32; 2];

/// Gives its first value to a uniform number below its limit, and otherwise its second.
#[derive(Clone, Copy, Debug)]
struct Split {
    /// The first 32 bits of the limit, and the rest.
    limit: u32,
    fraction: f64,
    values: [Pair; 2],
}

impl Split {
    /// The lowest `skipped` bits of a number are not part of it.
    fn new(share: f64, skipped: u32, values: [Pair; 2]) -> Self {
        let steps = STEPS / f64::from(1u32 << skipped);
        let whole = (share * steps).floor().min(steps - 1.0);
        Self { limit: whole as u32, fraction: share * steps - whole, values }
    }

    #[inline(always)]
    fn is_passed(&self, bits: u32, rest: impl FnOnce() -> f64) -> bool {
        if bits == self.limit { rest() >= self.fraction } else { bits > self.limit }
    }
}

/// A law on pairs of numbers.
#[derive(Clone, Debug)]
pub struct Choice {
    /// For few values, one between each two. Otherwise a power of two of them, of which the low bits pick one.
    splits: Vec<Split>,
}

impl Choice {
    /// Gives each value a chance in proportion to its weight. Needs a positive weight.
    pub fn new(weighted: &[(Pair, f64)]) -> Self {
        let (total, mut sum): (f64, f64) = (weighted.iter().map(|pair| pair.1).sum(), 0.0);
        if weighted.len() <= FEW {
            let splits = (0..(weighted.len() - 1).max(1)).map(|i| {
                sum += weighted[i].1;
                Split::new(sum / total, 0, [i, (i + 1) % weighted.len()].map(|i| weighted[i].0))
            });
            return Self { splits: splits.collect() };
        }
        let size = weighted.len().next_power_of_two();
        let mut masses: Vec<f64> = weighted.iter().map(|pair| pair.1 / total * size as f64).collect();
        masses.resize(size, 0.0);
        // A slot that rounding leaves without a partner falls back on the likeliest value.
        let likeliest = (0..size).fold(0, |best, i| if masses[i] > masses[best] { i } else { best });
        let mut partners = vec![likeliest; size];
        let (mut small, mut large): (Vec<usize>, Vec<usize>) = (0..size).partition(|&i| masses[i] < 1.0);
        while let (Some(poor), Some(&rich)) = (small.pop(), large.last()) {
            partners[poor] = rich;
            masses[rich] -= 1.0 - masses[poor];
            if masses[rich] < 1.0 {
                small.extend(large.pop());
            }
        }
        let value = |i: usize| weighted.get(i).unwrap_or(&weighted[likeliest]).0;
        Self { splits: (0..size).map(|i| Split::new(masses[i], size.ilog2(), [i, partners[i]].map(value))).collect() }
    }

    /// From uniform bits, the first and the second numbers of as many draws.
    #[inline(always)]
    pub fn draw(&self, bits: &[u32; 32], rng: &mut Rng) -> [[u32; 32]; 2] {
        let [a, b] = self.splits[0].values[0];
        let (mut firsts, mut seconds, mut tied) = ([a; 32], [b; 32], [0; 32]);
        if self.splits.len() > FEW {
            let (mask, skipped) = (self.splits.len() - 1, self.splits.len().ilog2());
            for i in 0..32 {
                let split = &self.splits[bits[i] as usize & mask];
                [firsts[i], seconds[i]] = split.values[usize::from(split.is_passed(bits[i] >> skipped, || rng.unit()))];
            }
            return [firsts, seconds];
        }
        for &Split { limit, values: [_, [a, b]], .. } in &self.splits {
            for i in 0..32 {
                let passed = u32::from(bits[i] > limit).wrapping_neg();
                firsts[i] = firsts[i] & !passed | a & passed;
                seconds[i] = seconds[i] & !passed | b & passed;
                tied[i] |= -i32::from(bits[i] == limit);
            }
        }
        if tied.iter().fold(0, |any, tied| any | tied) != 0 {
            for i in 0..32 {
                let rest = rng.unit();
                let last = self.splits.iter().rfind(|split| split.is_passed(bits[i], || rest));
                [firsts[i], seconds[i]] = last.map_or([a, b], |split| split.values[1]);
            }
        }
        [firsts, seconds]
    }
}

#[cfg(test)]
mod tests {
    use super::super::checks::{fits, rng};
    use super::*;

    fn choice(weights: &[f64]) -> Choice {
        Choice::new(&(0..).map(|i| [i, 7 * i]).zip(weights.iter().copied()).collect::<Vec<_>>())
    }

    #[test]
    fn draws_fit_their_weights() {
        let mut rng = rng();
        for count in [2, FEW, FEW + 1, 32] {
            let weights: Vec<_> = (0..count).map(|i| (1 + i * i % 11) as f64).collect();
            let (choice, total) = (choice(&weights), weights.iter().sum::<f64>());
            let mut draws = std::iter::repeat_with(|| {
                let [firsts, seconds] = choice.draw(&std::array::from_fn(|_| rng.word() as u32), &mut rng);
                assert_eq!(firsts.map(|first| 7 * first), seconds);
                firsts
            })
            .flatten();
            let law: Vec<_> = weights.iter().map(|weight| weight / total).collect();
            assert!(fits(&law, || draws.next().unwrap().into()));
        }
    }

    #[test]
    fn a_chance_below_what_32_bits_resolve_is_kept() {
        let (choice, mut rng) = (choice(&[0.3 / STEPS, 0.2 / STEPS, 1.0]), rng());
        let mut draws = std::iter::repeat_with(|| choice.draw(&[0; 32], &mut rng)[0]).flatten();
        assert!(fits(&[0.3, 0.2, 0.5], || draws.next().unwrap().into()));
    }
}
