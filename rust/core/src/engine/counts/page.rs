//! The count chain as a function of its random numbers, one step at a time. This defines the `counts`
//! engine's result; [`super::blocks`] only reaches the same result sooner.
//!
//! Each arrival and each refill has a uniform number U. It *reaches* tail k if U is below a threshold
//! that depends on the state, and the highest tail that it reaches is its level.

use super::ranked::Ranked;
use crate::Result;
use crate::memory::reserve;
use crate::model::Class;
use crate::random::{CountTable, Gaps, Rng, Source, Wide, lengthen};
use crate::vector::{Shorts, Vector};

/// The steps of a page.
pub const STEPS: usize = 1024;
/// No step has this many refills.
pub const MOST_REFILLS: usize = 64;

/// The chance that an arrival reaches each tail.
pub struct Law {
    pub n: u64,
    pub balance: bool,
    /// For a policy that is neither Balance nor Greedy.
    pub ranked: Option<Ranked>,
    pub edges: Gaps,
    /// (1 − p)^s for s below 2^`bits`, and for s a multiple of that. Empty if n is too large.
    powers: [Vec<f64>; 2],
    bits: u32,
}

impl Law {
    pub fn new(n: u64, p: f64, horizon: u64, balance: bool, ranked: Option<Ranked>) -> Self {
        let (edges, bits) = (Gaps::new(p), n.ilog2() / 2 + 1);
        let size = if bits <= 12 && horizon >> bits > 0 { 1 << bits } else { 0 };
        let powers = [0, bits].map(|shift| (0..size).map(|s: u64| edges.none(s << shift)).collect());
        Self { n, balance, ranked, edges, powers, bits }
    }

    /// The chance of a neighbour among this many nodes.
    #[inline(always)]
    pub fn hit(&self, nodes: u64) -> f64 {
        match self.powers[1].get((nodes >> self.bits) as usize) {
            Some(coarse) => 1.0 - coarse * self.powers[0][(nodes & ((1 << self.bits) - 1)) as usize],
            None => self.edges.some(nodes),
        }
    }

    /// Greedy's chance of taking one given node, when `funded` have budget. It falls as they grow.
    #[inline(always)]
    pub fn each(&self, funded: u64) -> f64 {
        self.hit(funded.max(1)) / funded.max(1) as i64 as f64
    }

    /// `each` is needed only under Greedy.
    #[inline(always)]
    pub fn threshold(&self, tail: u64, each: f64) -> f64 {
        if self.balance { self.hit(tail) } else { each * tail as i64 as f64 }
    }
}

/// The random numbers of some steps. Only the first 16 bits of each are stored.
pub struct Page {
    pub steps: usize,
    /// These three end with 64 spare entries, so that a reader may look past the end.
    pub arrivals: Vec<i16>,
    pub refills: Vec<i16>,
    /// Step `t` has the refills `starts[t]..starts[t + 1]`.
    pub starts: Vec<u16>,
    /// The most refills in one step, for each 64 steps.
    pub most: [u16; STEPS / 64],
    key: u64,
    rng: Rng,
    wide: Wide,
}

impl Page {
    pub fn new(mut rng: Rng, horizon: u64) -> Self {
        let (wide, room) = (Wide::new(&mut rng), horizon.min(STEPS as u64).next_multiple_of(64) as usize);
        let (arrivals, starts) = (vec![0; room + 64], vec![0; room + 65]);
        Self { steps: 0, arrivals, refills: Vec::new(), starts, most: [0; _], key: 0, rng, wide }
    }

    /// Draws the next steps, at most `left`.
    #[inline(always)]
    pub fn turn<V: Vector>(&mut self, counts: &CountTable, left: u64) {
        self.steps = left.min(STEPS as u64) as usize;
        let room = self.steps.next_multiple_of(64);
        self.key = self.rng.word();
        let sizes = &mut self.starts[1..=room];
        counts.fill_in_bulk::<V>(sizes, &mut self.wide, &mut self.rng);
        let mut before = 0;
        for (most, sizes) in self.most.iter_mut().zip(sizes.as_chunks_mut::<64>().0) {
            *most = sizes.iter().fold(0, |most, &size| most.max(size));
            for four in sizes.as_chunks_mut::<4>().0 {
                // This product gives the running sums of the four parts of a word.
                const ONES: u64 = 0x0001_0001_0001_0001;
                let sums = u64::from_le_bytes(bytemuck::cast(four.map(u16::to_le))).wrapping_mul(ONES);
                *four = bytemuck::cast::<_, [u16; 4]>((sums + before * ONES).to_le_bytes()).map(u16::from_le);
                before += sums >> 48;
            }
        }
        let refills = usize::from(self.starts[self.steps]).next_multiple_of(32);
        self.refills.resize(self.refills.len().max(refills + 64), 0);
        self.wide.fill::<V>(&mut self.arrivals[..room]);
        self.wide.fill::<V>(&mut self.refills[..refills]);
    }

    /// The step of a refill, which is `earliest` or later.
    #[inline(always)]
    pub fn step_of<S: Shorts>(&self, refill: usize, mut earliest: usize) -> usize {
        loop {
            let ends = self.starts[earliest + 1..].first_chunk::<64>().expect("there are spare entries");
            match S::load(bytemuck::cast_ref(ends)).above(refill as i16) {
                0 => earliest += 64,
                later => return earliest + later.trailing_zeros() as usize,
            }
        }
    }

    /// The uniform number of a step's arrival.
    #[inline(always)]
    pub fn arrival(&self, step: usize) -> f64 {
        (lengthen(self.arrivals[step], self.key, step) >> 11) as i64 as f64 / (1u64 << 53) as f64
    }

    /// A refill's place in the row of the `nodes` that its step has not refilled yet, richest first.
    #[inline(always)]
    pub fn place(&self, refill: usize, nodes: u64) -> u64 {
        ((u128::from(lengthen(self.refills[refill], self.key, STEPS + refill)) * u128::from(nodes)) >> 64) as u64
    }
}

pub struct State {
    /// `tails[k]` is S_k, from S_0 = n. It is kept up to the cap, or to a level that no node can reach soon.
    /// One more entry counts the overflow.
    pub tails: Vec<u64>,
    /// Every node's level is in `low..=high`.
    pub low: usize,
    pub high: usize,
    places: [u64; MOST_REFILLS],
}

impl State {
    pub fn new(class: &Class) -> Result<Self> {
        let mut state = Self { tails: vec![class.size, 0], low: 0, high: 0, places: [0; _] };
        state.raise(class.initial, class.ceiling())?;
        Ok(state)
    }

    /// Keeps the tails for a page's worth of refills, and `more`.
    #[inline]
    pub fn make_room(&mut self, more: u64, cap: u64) -> Result<()> {
        let length = cap.min((self.high + STEPS + 4) as u64 + more) as usize + 2;
        if let missing @ 1.. = length.saturating_sub(self.tails.len()) {
            reserve(&mut self.tails, missing)?;
            self.tails.resize(length, 0);
        }
        Ok(())
    }

    /// Gives every node `amount`.
    pub fn raise(&mut self, amount: u64, cap: u64) -> Result<()> {
        self.make_room(amount.min(cap), cap)?;
        let (raised, last) = (|level: usize| cap.min(level as u64 + amount) as usize, self.tails.len() - 1);
        self.tails[last] += self.tails[0] * amount;
        for k in (self.low + 1..=raised(self.high)).rev() {
            let tail = self.tails[k - amount.min(k as u64) as usize];
            self.tails[last] -= tail - std::mem::replace(&mut self.tails[k], tail);
        }
        (self.low, self.high) = (raised(self.low), raised(self.high));
        Ok(())
    }

    /// The last level whose tail is kept.
    pub fn cap(&self) -> usize {
        self.tails.len() - 2
    }

    /// Sets `low` and `high` to the levels of the poorest and the richest node, which have moved by at most one.
    #[inline(always)]
    pub fn frame(&mut self) {
        let (tails, cap) = (&self.tails, self.cap());
        (self.low, self.high) = (self.low.saturating_sub(1), cap.min(self.high + 1));
        while tails[self.high] == 0 {
            self.high -= 1;
        }
        while self.low < self.high && tails[self.low + 1] == tails[0] {
            self.low += 1;
        }
    }

    /// Plays one step of a page.
    #[inline(always)]
    pub fn play(&mut self, law: &Law, page: &Page, step: usize) {
        let (u, tails) = (page.arrival(step), &mut self.tails);
        let (first, mut reached) = (self.low.max(1), 0);
        if let Some(ranked) = &law.ranked {
            ranked.descend(law, &tails[first..=self.high], first, |i, threshold| {
                reached = if u < threshold { i + 1 } else { 0 };
                reached > 0
            });
        } else {
            let each = if law.balance { 0.0 } else { law.each(tails[1]) };
            reached = tails[first..=self.high].partition_point(|&tail| u < law.threshold(tail, each));
        }
        tails[first + reached - 1] -= u64::from(reached > 0);

        // The places in the whole row, in increasing order. Raising a node leaves the levels of all later
        // places as they were, so going along the row refills from the state after the match.
        let (start, end) = (usize::from(page.starts[step]), usize::from(page.starts[step + 1]));
        let places = &mut self.places;
        for (earlier, refill) in (start..end).enumerate() {
            let (mut place, mut at) = (page.place(refill, law.n - earlier as u64), 0);
            while at < earlier && places[at] <= place {
                (place, at) = (place + 1, at + 1);
            }
            for later in &mut places[at..=earlier] {
                place = std::mem::replace(later, place);
            }
        }
        for &place in &places[..end - start] {
            let above = first + tails[first..=self.high].partition_point(|&tail| place < tail);
            tails[above] += 1;
        }
        self.frame();
    }
}
