//! Draws from one fixed law on the counts, by table look-up.

use super::{Rng, Source, Wide, lengthen};
use crate::vector::Vector;

const CELL_BITS: u32 = 10;
/// Marks a cell whose words give more than one count.
const MIXED: u16 = u16::MAX;
/// Masses below this share of the largest are left out: together they are under 2⁻⁶⁴.
const NEGLIGIBLE: f64 = 1e-24;

/// A cumulative table. The first few bits of a uniform word nearly always settle the count.
#[derive(Clone, Debug)]
pub struct CountTable {
    least: u64,
    /// A word above `limits[i]` gives a count above `least + i`. The last is `u64::MAX`.
    limits: Vec<u64>,
    /// The `i` for all words that start with these bits, or [`MIXED`].
    cells: [u16; 1 << CELL_BITS],
    /// The first 16 bits of each limit, counted from their least value, unless they are all ones.
    tops: Vec<i16>,
}

impl CountTable {
    pub fn poisson(mean: f64) -> Self {
        Self::around(mean as u64, |k| mean / (k as f64 + 1.0))
    }

    pub fn binomial(trials: u64, p: f64) -> Self {
        let mode = (((trials as f64 + 1.0) * p) as u64).min(trials);
        let ratio = |k| (trials - k) as f64 * p / ((k as f64 + 1.0) * (1.0 - p));
        Self::around(mode, |k| if k < trials { ratio(k) } else { 0.0 })
    }

    /// The law with this mode and `ratio(k)` = P(k + 1) / P(k).
    fn around(mode: u64, ratio: impl Fn(u64) -> f64) -> Self {
        let step = |mass: &mut f64, factor: f64| {
            *mass *= factor;
            (*mass > NEGLIGIBLE).then_some(*mass)
        };
        let mut masses: Vec<f64> = (0..mode).rev().map(|k| 1.0 / ratio(k)).scan(1.0, step).collect();
        let least = mode - masses.len() as u64;
        masses.reverse();
        masses.push(1.0);
        masses.extend((mode..).map(&ratio).scan(1.0, step));
        // Summed from the top, so that the rare large counts keep their relative accuracy.
        let scale = 2f64.powi(64) / masses.iter().sum::<f64>();
        let mut limits = vec![0; masses.len()];
        let mut above = 0.0;
        for (limit, mass) in limits.iter_mut().zip(masses).rev() {
            *limit = u64::MAX - (above * scale) as u64;
            above += mass;
        }
        let mut i = 0;
        let cells = std::array::from_fn(|cell| {
            let first = (cell as u64) << (64 - CELL_BITS);
            i += limits[i..].iter().take_while(|&&limit| limit < first).count();
            let plain = limits[i] >= first + (u64::MAX >> CELL_BITS);
            if plain { i.min(MIXED.into()) as u16 } else { MIXED }
        });
        let tops = limits.iter().map(|limit| (limit >> 48) as i16 ^ i16::MIN).filter(|&top| top < i16::MAX).collect();
        Self { least, limits, cells, tops }
    }

    /// Fills `counts` with independent draws, which must fit in 32 bits.
    #[inline(always)]
    pub fn fill(&self, counts: &mut [u32], rng: &mut impl Source) {
        let (groups, rest) = counts.as_chunks_mut::<{ (64 / CELL_BITS) as usize }>();
        // Whole groups come separately, so that their loop is unrolled.
        groups.iter_mut().for_each(|group| self.fill_from_one_word(group, rng));
        self.fill_from_one_word(rest, rng);
    }

    #[inline(always)]
    fn fill_from_one_word(&self, counts: &mut [u32], rng: &mut impl Source) {
        let mut bits = rng.word();
        for count in counts {
            let cell = bits % (1 << CELL_BITS);
            bits >>= CELL_BITS;
            let i = match self.cells[cell as usize] {
                MIXED => self.search(cell << (64 - CELL_BITS) | rng.word() >> CELL_BITS),
                i => i.into(),
            };
            *count = self.least as u32 + i;
        }
    }

    /// Whether [`Self::fill_in_bulk`] is the faster way to draw.
    pub fn is_short(&self) -> bool {
        self.least == 0 && self.tops.len() <= 20
    }

    /// The largest count that can be drawn.
    pub fn most(&self) -> u64 {
        self.least + self.limits.len() as u64 - 1
    }

    /// Fills `counts`, whose length is a multiple of 64, with independent draws that fit in 16 bits.
    ///
    /// The first 16 bits of all words are compared with those of every limit, so the table should be short.
    #[inline(always)]
    pub fn fill_in_bulk<V: Vector>(&self, counts: &mut [u16], wide: &mut Wide, rng: &mut Rng) {
        wide.fill::<V>(counts);
        for group in counts.as_chunks_mut::<64>().0 {
            let shorts: [i16; 64] = bytemuck::cast(*group);
            let (mut sums, mut tied) = ([self.least as u16; 64], [0i16; 64]);
            for i in 0..64 {
                tied[i] = -i16::from(shorts[i] == i16::MAX);
            }
            for &top in &self.tops {
                for i in 0..64 {
                    sums[i] += u16::from(shorts[i] > top);
                    tied[i] |= -i16::from(shorts[i] == top);
                }
            }
            *group = sums;
            if tied.iter().fold(0, |any, &tied| any | tied) != 0 {
                for i in (0..64).filter(|&i| tied[i] != 0) {
                    group[i] = self.least as u16 + self.search(lengthen(shorts[i], rng.word(), 0)) as u16;
                }
            }
        }
    }

    #[cold]
    fn search(&self, word: u64) -> u32 {
        self.limits.partition_point(|&limit| limit < word) as u32
    }

    /// P(count ≤ k) for k = 0, 1, …; the last is 1.
    pub fn cumulative(&self) -> impl Iterator<Item = f64> {
        let shares = self.limits.iter().map(|&limit| limit as f64 / 2f64.powi(64));
        std::iter::repeat_n(0.0, self.least as usize).chain(shares)
    }
}

#[cfg(test)]
mod tests {
    use super::super::checks::{Extreme, binomial_law, fits, rng};
    use super::*;

    impl CountTable {
        /// The last of several draws, so that every part of a word is used.
        fn draw(&self, rng: &mut impl Source) -> u64 {
            let mut counts = [0; 6];
            self.fill(&mut counts, rng);
            counts[5].into()
        }
    }

    #[test]
    fn tables_fit_their_laws() {
        let mut rng = rng();
        for (trials, p) in [(3, 0.4), (1000, 0.7), (10_000_000_000_000, 5e-14)] {
            let (table, law) = (CountTable::binomial(trials, p), binomial_law(trials as f64, p, 999));
            assert!(fits(&law, || table.draw(&mut rng)));
        }
        for mean in [0.5, 300.0] {
            let table = CountTable::poisson(mean);
            assert!(fits(&binomial_law(1e18, mean / 1e18, 999), || table.draw(&mut rng)));
        }
        let wrong = CountTable::poisson(1.2);
        assert!(!fits(&binomial_law(3.0, 0.4, 4), || wrong.draw(&mut rng)));
    }

    #[test]
    fn certain_laws_give_their_one_value() {
        for word in [0, u64::MAX] {
            assert_eq!(CountTable::poisson(0.0).draw(&mut Extreme::new(word)), 0);
            assert_eq!(CountTable::binomial(9, 0.0).draw(&mut Extreme::new(word)), 0);
            assert_eq!(CountTable::binomial(9, 1.0).draw(&mut Extreme::new(word)), 9);
            assert!(CountTable::binomial(3, 0.4).draw(&mut Extreme::new(word)) <= 3);
        }
    }
}
