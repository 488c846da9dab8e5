//! The generator: Blackman and Vigna's xoshiro256++, with one stream per replicate and purpose.

/// 256 well-mixed bits that stand for the user's seed.
#[derive(Clone, Copy, Debug)]
pub struct Seed(pub [u64; 4]);

/// Separates the streams of one replicate.
#[derive(Clone, Copy, Debug)]
pub enum Purpose {
    /// Edges, refills and drawn rows.
    Arrivals = 1,
    /// Ties and ranks.
    Policy = 2,
}

pub(super) const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;

/// The output function of SplitMix64: a bijection in which every bit affects every other.
#[inline]
pub fn mix(x: u64) -> u64 {
    let x = (x ^ (x >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let x = (x ^ (x >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    x ^ (x >> 31)
}

impl Seed {
    /// For one seed and purpose, different replicates start from different states.
    pub fn stream(&self, replicate: u64, purpose: Purpose) -> Rng {
        let mut carry = mix(replicate.wrapping_mul(GOLDEN)) ^ mix(purpose as u64);
        let state = self.0.map(|word| {
            carry = mix(carry.wrapping_add(GOLDEN) ^ word);
            carry
        });
        Rng(if state == [0; 4] { [GOLDEN; 4] } else { state })
    }
}

/// Uniform 64-bit words. Samplers take any source, so tests can feed them extreme words.
pub trait Source {
    fn word(&mut self) -> u64;

    /// Uniform on the multiples of 2⁻⁵³ in [0, 1).
    #[inline]
    fn unit(&mut self) -> f64 {
        (self.word() >> 11) as i64 as f64 / (1u64 << 53) as f64
    }

    /// Exponential with mean 1; always finite.
    #[inline]
    fn exponential(&mut self) -> f64 {
        -(1.0 - self.unit()).ln()
    }

    /// Exactly uniform on `0..bound`, by Lemire's multiply and reject. Needs `bound > 0`.
    #[inline]
    fn below(&mut self, bound: u64) -> u64 {
        loop {
            let wide = u128::from(self.word()) * u128::from(bound);
            let low = wide as u64;
            if low >= bound || low >= bound.wrapping_neg() % bound {
                return (wide >> 64) as u64;
            }
        }
    }
}

/// The state of one stream.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Rng(pub [u64; 4]);

impl Source for Rng {
    #[inline(always)]
    fn word(&mut self) -> u64 {
        let [a, b, c, d] = self.0;
        let (ca, db) = (c ^ a, d ^ b);
        self.0 = [a ^ db, b ^ ca, ca ^ (b << 17), db.rotate_left(45)];
        a.wrapping_add(d).rotate_left(23).wrapping_add(a)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn matches_the_published_xoshiro_sequence() {
        let mut rng = Rng([1, 2, 3, 4]);
        let expected = [41943041, 58720359, 3588806011781223, 3591011842654386, 9228616714210784205];
        assert_eq!(expected.map(|_| rng.word()), expected);
    }

    #[test]
    fn every_seed_word_replicate_and_purpose_matters() {
        let mut firsts = std::collections::HashSet::new();
        for key in [[0; 4], [1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]] {
            for replicate in [0, 1, 1 << 40] {
                for purpose in [Purpose::Arrivals, Purpose::Policy] {
                    assert!(firsts.insert(Seed(key).stream(replicate, purpose).word()));
                }
            }
        }
    }
}
