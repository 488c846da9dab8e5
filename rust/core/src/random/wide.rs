//! Random numbers in bulk: eight xoshiro256++ generators side by side.
//!
//! There are eight on every processor, so the numbers do not depend on the width of its vectors.

use std::array::from_fn;

use super::{Rng, Source, mix};
use crate::vector::Vector;

/// The bytes that the generators give in one step.
const GROUP: usize = 64;

pub struct Wide([[u8; GROUP]; 4]);

impl Wide {
    pub fn new(rng: &mut Rng) -> Self {
        // Mixed, because a generator's words are not unrelated states of the same generator.
        Self(from_fn(|_| bytemuck::cast::<[u64; 8], _>(from_fn(|_| mix(rng.word())))))
    }

    /// `values` must take a multiple of 64 bytes.
    #[inline(always)]
    pub fn fill<V: Vector>(&mut self, values: &mut [impl bytemuck::Pod]) {
        let (groups, rest) = bytemuck::cast_slice_mut::<_, u8>(values).as_chunks_mut::<GROUP>();
        assert!(rest.is_empty());
        for part in 0..GROUP / size_of::<V>() {
            let at = part * size_of::<V>();
            let [a, b, c, d] = &mut self.0;
            let mut state = [V::read(&a[at..]), V::read(&b[at..]), V::read(&c[at..]), V::read(&d[at..])];
            for group in groups.iter_mut() {
                state[0].add_words(state[3]).rotate_left(23).add_words(state[0]).write(&mut group[at..]);
                step(&mut state);
            }
            for (words, bytes) in state.iter().zip(&mut self.0) {
                words.write(&mut bytes[at..]);
            }
        }
    }
}

/// Moves a generator in each lane on, as [`Rng`] moves.
#[inline(always)]
pub fn step<V: Vector>(state: &mut [V; 4]) {
    let [a, b, c, d] = *state;
    let (ca, db) = (c.xor(a), d.xor(b));
    *state = [a.xor(db), b.xor(ca), ca.xor(b.shift_left(17)), db.rotate_left(45)];
}

/// The uniform 64-bit word that starts with the 16 bits of `short`, counted from its least value.
///
/// The other bits are seldom needed. They are word `index` of the SplitMix64 stream that starts at `key`,
/// so they are the same whenever, and however often, they are asked for.
#[inline(always)]
pub fn lengthen(short: i16, key: u64, index: usize) -> u64 {
    u64::from(short as u16 ^ 0x8000) << 48 | mix(key.wrapping_add((index as u64).wrapping_mul(super::GOLDEN))) >> 16
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::checks::rng;
    use crate::vector::{Kernel, Simd};

    #[test]
    fn each_lane_is_the_scalar_generator() {
        struct Draws;
        impl Kernel for Draws {
            type Output = [[u64; 8]; 6];
            #[inline(always)]
            fn run<V: Vector>(self) -> Self::Output {
                let (mut wide, mut words) = (Wide::new(&mut rng()), [[0; 8]; 6]);
                wide.fill::<V>(&mut words[..1]);
                wide.fill::<V>(&mut words[1..]);
                words
            }
        }
        let states = Wide::new(&mut rng()).0.map(bytemuck::cast::<_, [u64; 8]>);
        let mut lanes: [Rng; 8] = from_fn(|lane| Rng(states.map(|words| words[lane])));
        let scalar = from_fn(|_| from_fn(|lane| lanes[lane].word()));
        Simd::available().into_iter().for_each(|simd| assert_eq!(simd.run(Draws), scalar));
    }
}
