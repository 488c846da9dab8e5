//! Random subsets of the nodes, in which each node is present independently with probability p.
//!
//! Throw a Poisson number of darts, of mean −n·ln(1 − p), at the nodes. Each node is hit
//! independently, and at least once with probability exactly p. So a list of darts *is* such a
//! subset, with some members repeated. Its law does not change when nodes are renamed, so the first
//! listed of several tied nodes is a uniform choice among them, repeats or not.

use super::{CountTable, Gaps, Rng, Source, Wide};
use crate::memory::reserve;
use crate::vector::Vector;
use crate::{Result, Watch};

/// Above this probability it is cheaper to ask each node than to throw darts.
const DENSE: f64 = 0.85;
const CHUNK: usize = 1 << 16;

/// Draws lists of nodes, a block at a time.
#[derive(Clone, Debug)]
pub struct Subsets {
    n: u32,
    p: f64,
    /// A product with `n` whose low half is below this would favour some nodes.
    unfair: u32,
    darts: Option<CountTable>,
}

impl Subsets {
    pub fn new(n: u32, p: f64) -> Self {
        let darts = (p <= DENSE).then(|| CountTable::poisson(Gaps::new(p).exposure(n.into())));
        Self { n, p, unfair: n.wrapping_neg() % n, darts }
    }

    /// Draws one list per entry of `lengths`, and stores them end to end in `nodes`.
    #[inline(always)]
    pub fn fill<V: Vector>(
        &self,
        lengths: &mut [u32],
        nodes: &mut Vec<u32>,
        (rng, wide): &mut (Rng, Wide),
        watch: &mut Watch,
    ) -> Result<()> {
        nodes.clear();
        let Some(darts) = &self.darts else {
            return lengths.iter_mut().try_for_each(|len| self.ask_each(len, nodes, rng, watch));
        };
        let (groups, rest) =
            if darts.is_short() { lengths.as_chunks_mut::<64>() } else { (&mut [][..], &mut *lengths) };
        for group in groups {
            let mut counts = [0; 64];
            darts.fill_in_bulk::<V>(&mut counts, wide, rng);
            group.iter_mut().zip(counts).for_each(|(length, count)| *length = count.into());
        }
        darts.fill(rest, rng);
        let total: usize = lengths.iter().map(|&length| length as usize).sum();
        reserve(nodes, total + 64)?;
        while nodes.len() < total {
            let start = nodes.len();
            nodes.resize(total.min(start + CHUNK).next_multiple_of(32), 0);
            wide.fill::<V>(&mut nodes[start..]);
            for group in nodes[start..].as_chunks_mut().0 {
                self.aim(group, rng);
            }
            watch.work(nodes.len() - start)?;
        }
        nodes.truncate(total);
        Ok(())
    }

    /// Turns uniform 32-bit numbers into uniform nodes, by Lemire's method.
    #[inline(always)]
    fn aim(&self, group: &mut [u32; 32], rng: &mut Rng) {
        let unfair = |bits: u32| bits.wrapping_mul(self.n) < self.unfair;
        if group.iter().fold(false, |any, &bits| any | unfair(bits)) {
            for bits in group.iter_mut() {
                while unfair(*bits) {
                    *bits = rng.word() as u32;
                }
            }
        }
        group.iter_mut().for_each(|bits| *bits = ((u64::from(*bits) * u64::from(self.n)) >> 32) as u32);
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

/// Removes repeats from lists in linear time, keeping first appearances in their order.
#[derive(Default)]
pub struct Distinct {
    slots: Vec<u32>,
    /// By the low bits of a node, how many nodes had been seen when it last was, modulo 2¹⁶.
    recent: Vec<u16>,
    seen: u16,
}

impl Distinct {
    /// In lists that lie end to end, puts `nobody` in place of each repeat.
    ///
    /// Repeats are rare, so this runs through all lists at once, and looks closer only at a node whose low
    /// bits came up within the length of the longest.
    #[inline(never)]
    pub fn void_repeats(&mut self, lengths: &[u32], nodes: &mut [u32], nobody: u32) -> Result<()> {
        const SLOTS: usize = 1 << 12;
        let longest = lengths.iter().fold(0, |longest, &length| longest.max(length));
        let (mut ends, mut list) = (lengths.iter(), 0..0);
        if longest > 200 {
            return ends.try_for_each(|&length| {
                list = list.end..list.end + length as usize;
                let kept = self.of(&mut nodes[list.clone()])?.len();
                nodes[list.start + kept..list.end].fill(nobody);
                Ok(())
            });
        }
        self.recent.resize(SLOTS, 0);
        let (recent, mut seen) = (&mut self.recent[..SLOTS], self.seen);
        for i in 0..nodes.len() {
            seen = seen.wrapping_add(1);
            if seen.wrapping_sub(std::mem::replace(&mut recent[nodes[i] as usize % SLOTS], seen)) < longest as u16 {
                while list.end <= i {
                    list = list.end..list.end + ends.next().map_or(nodes.len(), |&length| length as usize);
                }
                if nodes[list.start..i].contains(&nodes[i]) {
                    nodes[i] = nobody;
                }
            }
        }
        self.seen = seen;
        Ok(())
    }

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
    use crate::model::Traffic;
    use crate::vector::Portable;

    fn fill(subsets: &Subsets, lengths: &mut [u32], nodes: &mut Vec<u32>, streams: &mut (Rng, Wide)) {
        subsets.fill::<Portable>(lengths, nodes, streams, &mut Watch::idle()).unwrap();
    }

    #[test]
    fn voiding_repeats_in_bulk_leaves_each_lists_distinct_members() {
        let (mut streams, mut nodes, mut distinct) = (Traffic::streams(rng()), Vec::new(), Distinct::default());
        for (n, p) in [(3, 0.5), (50, 0.1), (9000, 0.01), (9000, 0.1)] {
            let mut lengths = [0; 700];
            fill(&Subsets::new(n, p), &mut lengths, &mut nodes, &mut streams);
            let (mut voided, mut start) = (nodes.clone(), 0);
            distinct.void_repeats(&lengths, &mut voided, n).unwrap();
            for length in lengths.map(|length| length as usize) {
                let left: Vec<_> = voided[start..][..length].iter().copied().filter(|&node| node != n).collect();
                assert_eq!(left, distinct.of(&mut nodes[start..][..length]).unwrap());
                start += length;
            }
        }
    }

    #[test]
    fn lengths_drawn_in_bulk_are_poisson() {
        let (subsets, mut lengths) = (Subsets::new(1 << 30, 0.5f64.powi(29)), vec![0; 1 << 21]);
        fill(&subsets, &mut lengths, &mut Vec::new(), &mut Traffic::streams(rng()));
        for (mean, right) in [(2.0, true), (2.05, false)] {
            let mut drawn = lengths.iter().map(|&length| length.into());
            assert_eq!(fits(&binomial_law(1e9, mean / 1e9, 30), || drawn.next().unwrap()), right);
        }
    }

    #[test]
    fn darts_are_uniform_where_half_a_word_would_not_be() {
        // Without rejection, the residues modulo three would get 3/8, 3/8 and 1/4 of the darts.
        let (subsets, mut nodes) = (Subsets::new(3 << 29, 1e-3), Vec::new());
        fill(&subsets, &mut [0], &mut nodes, &mut Traffic::streams(rng()));
        let mut residues = nodes.iter().map(|&node| u64::from(node % 3));
        assert!(fits(&[1.0 / 3.0; 3], || residues.next().unwrap()));
    }

    #[test]
    fn distinct_members_are_binomial_and_raw_darts_are_not() {
        let (mut streams, mut nodes, mut distinct) = (Traffic::streams(rng()), Vec::new(), Distinct::default());
        for (n, p) in [(4, 0.3), (4, 0.9), (40, 0.5)] {
            let (subsets, law) = (Subsets::new(n, p), binomial_law(n.into(), p, n as usize + 1));
            let mut draw = |raw: bool| {
                fill(&subsets, &mut [0], &mut nodes, &mut streams);
                (if raw { nodes.len() } else { distinct.of(&mut nodes).unwrap().len() }) as u64
            };
            assert!(fits(&law, || draw(false)));
            assert_eq!(fits(&law, || draw(true)), p > DENSE);
        }
    }
}
