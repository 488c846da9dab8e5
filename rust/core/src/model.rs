//! The Erdős–Rényi model, and the edges and refills that it draws.

use std::sync::Arc;

use crate::budget::PerNode;
use crate::clock::Times;
use crate::error::ensure;
use crate::instance::{Graph, Instance};
use crate::ledger::{Events, Funding, MAX_INDEX};
use crate::memory::reserve;
use crate::random::{Distinct, Rng, Subsets, Wide};
use crate::vector::{Kernel, Simd, Vector};
use crate::{Result, Watch};

/// Needs `n ≥ 1`, `degree` and `refill_rate` in `0..=n`, and `initial ≤ cap`.
#[derive(Clone, Copy, Debug)]
pub struct Model {
    pub n: u64,
    pub horizon: u64,
    pub degree: f64,
    pub refill_rate: f64,
    pub cap: u64,
    pub initial: u64,
}

impl Model {
    pub fn edge_probability(&self) -> f64 {
        self.degree / self.n as f64
    }

    pub fn refill_probability(&self) -> f64 {
        self.refill_rate / self.n as f64
    }

    /// One run's graph and refills, stored. The `nodes` engine sees the same ones on this stream.
    pub fn sample(&self, rng: Rng, watch: &mut Watch) -> Result<Instance> {
        let traffic = Traffic::new(self, Simd::widest())?;
        let room = |rate: f64| (1.001 * rate * self.horizon as f64) as usize + 1024;
        let mut graph = Graph::with_room(self.horizon as usize, room(self.degree))?;
        let (mut times, mut nodes) = (Vec::new(), Vec::new());
        reserve(&mut times, room(self.refill_rate))?;
        reserve(&mut nodes, room(self.refill_rate))?;
        let (mut block, mut distinct) = (Block::default(), Distinct::default());
        let (mut step, mut streams) = (0, Traffic::streams(rng));
        while step < self.horizon {
            traffic.fill(&mut block, self.horizon - step, &mut streams, watch)?;
            for i in 0..block.degrees.len() {
                let (neighbors, refilled) = block.step(i);
                step += 1;
                graph.push(neighbors)?;
                for &node in distinct.of(refilled)?.iter() {
                    times.push(step as i64);
                    nodes.push(node);
                }
            }
        }
        let events = Events { times: Times::Whole(times), nodes, amounts: PerNode::Same(1) };
        let funding = Funding { events, ..Funding::uniform(self.n as usize, self.initial, self.cap) };
        Ok(Instance { graph, times: None, funding: Arc::new(funding) })
    }
}

/// The neighbours and refilled nodes of some steps, as lists that may repeat a node.
#[derive(Default)]
pub(crate) struct Block {
    pub degrees: Vec<u32>,
    pub neighbors: Vec<u32>,
    pub refill_counts: Vec<u32>,
    pub refilled: Vec<u32>,
    /// How much of `neighbors` and `refilled` the steps so far have used.
    pub used: (usize, usize),
}

impl Block {
    /// Both lists end with this many entries of node 0, so a reader may look past a step's end.
    pub const PADDING: usize = 32;

    /// One of the two lists, without its padding.
    pub fn listed(nodes: &mut [u32]) -> &mut [u32] {
        nodes.split_at_mut(nodes.len() - Self::PADDING).0
    }

    /// The lists of step `i`. Steps must be taken in order.
    #[inline(always)]
    pub fn step(&mut self, i: usize) -> (&mut [u32], &mut [u32]) {
        let from = self.used;
        self.used = (from.0 + self.degrees[i] as usize, from.1 + self.refill_counts[i] as usize);
        (&mut self.neighbors[from.0..self.used.0], &mut self.refilled[from.1..self.used.1])
    }
}

/// Draws [`Block`]s.
pub(crate) struct Traffic {
    edges: Subsets,
    refills: Subsets,
    steps: u64,
    simd: Simd,
}

impl Traffic {
    pub fn new(model: &Model, simd: Simd) -> Result<Self> {
        ensure!(model.n <= MAX_INDEX as u64, "n must be at most {MAX_INDEX} to keep every node");
        Ok(Self {
            edges: Subsets::new(model.n as u32, model.edge_probability()),
            refills: Subsets::new(model.n as u32, model.refill_probability()),
            steps: match (2048.0 / (2.0 + model.degree + model.refill_rate)).ceil() as u64 {
                steps @ ..64 => steps,
                steps => steps / 64 * 64,
            },
            simd: simd.at_most_avx2(),
        })
    }

    /// What [`Self::fill`] draws from.
    pub fn streams(mut rng: Rng) -> (Rng, Wide) {
        let wide = Wide::new(&mut rng);
        (rng, wide)
    }

    /// Replaces `block` with the next steps, at least one and at most `left`.
    pub fn fill(&self, block: &mut Block, left: u64, streams: &mut (Rng, Wide), watch: &mut Watch) -> Result<()> {
        let steps = self.steps.min(left) as usize;
        for (subsets, lengths, nodes) in [
            (&self.edges, &mut block.degrees, &mut block.neighbors),
            (&self.refills, &mut block.refill_counts, &mut block.refilled),
        ] {
            lengths.resize(steps, 0);
            self.simd.run(Lists(subsets, lengths, nodes, streams, watch))?;
            nodes.extend([0; Block::PADDING]);
        }
        block.used = (0, 0);
        watch.work(steps)
    }
}

struct Lists<'a, 'w>(&'a Subsets, &'a mut [u32], &'a mut Vec<u32>, &'a mut (Rng, Wide), &'a mut Watch<'w>);

impl Kernel for Lists<'_, '_> {
    type Output = Result<()>;

    #[inline(always)]
    fn run<V: Vector>(self) -> Result<()> {
        self.0.fill::<V>(self.1, self.2, self.3, self.4)
    }
}
