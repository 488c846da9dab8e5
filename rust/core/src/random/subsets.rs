//! Random subsets of the nodes, in which each node is present independently with probability p.
//!
//! Throw a Poisson number of darts, of mean −n·ln(1 − p), at the nodes. Each node is hit
//! independently, and at least once with probability exactly p. So a list of darts *is* such a
//! subset, with some members repeated. Its law does not change when nodes are renamed, so the first
//! listed of several tied nodes is a uniform choice among them, repeats or not.

use super::{CountTable, Gaps, Rng, Source};
use crate::memory::{prefetch, reserve};
use crate::{Result, Watch};

/// Above this probability it is cheaper to ask each node than to throw darts.
const DENSE: f64 = 0.85;
const CHUNK: usize = 1 << 16;

/// Draws lists of nodes, a block at a time.
#[derive(Clone, Debug)]
pub struct Subsets {
    n: u32,
    p: f64,
    darts: Option<CountTable>,
}

impl Subsets {
    pub fn new(n: u32, p: f64) -> Self {
        let darts = (p <= DENSE).then(|| CountTable::poisson(Gaps::new(p).exposure(n.into())));
        Self { n, p, darts }
    }

    /// Draws one list per entry of `lengths`, and stores them end to end in `nodes`. The entries of
    /// `per_node` that they name are asked into the cache.
    #[inline(never)]
    pub fn fill<T>(
        &self,
        per_node: &[T],
        lengths: &mut [u32],
        nodes: &mut Vec<u32>,
        rng: &mut Rng,
        watch: &mut Watch,
    ) -> Result<()> {
        nodes.clear();
        let Some(darts) = &self.darts else {
            return lengths.iter_mut().try_for_each(|len| self.ask_each(len, nodes, rng, watch));
        };
        // A local copy stays in registers.
        let mut local = rng.clone();
        darts.fill(lengths, &mut local);
        let total: usize = lengths.iter().map(|&length| length as usize).sum();
        reserve(nodes, total + 1)?;
        while nodes.len() < total {
            let start = nodes.len();
            nodes.resize(total.min(start + CHUNK).next_multiple_of(2), 0);
            local = throw(self.n, nodes[start..].as_chunks_mut().0, per_node, local);
            watch.work(nodes.len() - start)?;
        }
        nodes.truncate(total);
        *rng = local;
        Ok(())
    }

    fn ask_each(&self, length: &mut u32, nodes: &mut Vec<u32>, rng: &mut Rng, watch: &mut Watch) -> Result<()> {
        let start = nodes.len();
        reserve(nodes, self.n as usize)?;
        for node in 0..self.n {
            if rng.unit() < self.p {
                // Shuffled as it grows.
                let last = nodes.len();
                nodes.push(node);
                nodes.swap(last, start + rng.below((last - start + 1) as u64) as usize);
            }
            watch.work(1)?;
        }
        *length = (nodes.len() - start) as u32;
        Ok(())
    }
}

/// Fills `pairs` with uniform nodes below `n`, by Lemire's method on each half of a word. It is kept
/// apart from its caller so that everything it needs stays in registers.
#[inline(never)]
fn throw<T>(n: u32, pairs: &mut [[u32; 2]], per_node: &[T], mut rng: Rng) -> Rng {
    // Products whose low half is below this are unfair.
    let unfair = n.wrapping_neg() % n;
    for pair in pairs {
        *pair = loop {
            let word = rng.word();
            let products = [word >> 32, word & 0xffff_ffff].map(|half| half * u64::from(n));
            if products[0] as u32 >= unfair && products[1] as u32 >= unfair {
                break products.map(|product| (product >> 32) as u32);
            }
        };
        pair.iter().for_each(|&node| prefetch(per_node, node as usize));
    }
    rng
}

/// Removes repeats from lists in linear time, keeping first appearances in their order.
#[derive(Default)]
pub struct Distinct {
    slots: Vec<u32>,
}

impl Distinct {
    pub fn of<'a>(&mut self, nodes: &'a mut [u32]) -> Result<&'a mut [u32]> {
        const FREE: u32 = u32::MAX;
        let hashed = nodes.len() > 8;
        let size = (3 * nodes.len()).next_power_of_two();
        if hashed {
            self.slots.clear();
            reserve(&mut self.slots, size)?;
            self.slots.resize(size, FREE);
        }
        let mut kept = 0;
        for i in 0..nodes.len() {
            let node = nodes[i];
            let repeat = if hashed {
                // The nodes are random, so their low bits serve as a hash.
                let mut slot = node as usize & (size - 1);
                while self.slots[slot] != FREE && self.slots[slot] != node {
                    slot = (slot + 1) & (size - 1);
                }
                std::mem::replace(&mut self.slots[slot], node) == node
            } else {
                nodes[..kept].contains(&node)
            };
            nodes[kept] = node;
            kept += usize::from(!repeat);
        }
        Ok(&mut nodes[..kept])
    }
}

#[cfg(test)]
mod tests {
    use super::super::checks::{binomial_law, fits, rng};
    use super::*;

    #[test]
    fn darts_are_uniform_where_half_a_word_would_not_be() {
        // Without rejection, the residues modulo three would get 3/8, 3/8 and 1/4 of the darts.
        let (subsets, mut nodes) = (Subsets::new(3 << 29, 1e-3), Vec::new());
        subsets.fill(&[0; 0], &mut [0], &mut nodes, &mut rng(), &mut Watch::idle()).unwrap();
        let mut residues = nodes.iter().map(|&node| u64::from(node % 3));
        assert!(fits(&[1.0 / 3.0; 3], || residues.next().unwrap()));
    }

    #[test]
    fn distinct_members_are_binomial_and_raw_darts_are_not() {
        let (mut rng, mut nodes, mut distinct) = (rng(), Vec::new(), Distinct::default());
        for (n, p) in [(4, 0.3), (4, 0.9), (40, 0.5)] {
            let (subsets, law) = (Subsets::new(n, p), binomial_law(n.into(), p, n as usize + 1));
            let mut draw = |raw: bool| {
                subsets.fill(&[0; 0], &mut [0], &mut nodes, &mut rng, &mut Watch::idle()).unwrap();
                (if raw { nodes.len() } else { distinct.of(&mut nodes).unwrap().len() }) as u64
            };
            assert!(fits(&law, || draw(false)));
            assert_eq!(fits(&law, || draw(true)), p > DENSE);
        }
    }
}
