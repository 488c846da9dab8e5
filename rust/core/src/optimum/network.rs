//! The network of epochs, with a greedy flow to start from.
//!
//! An *epoch* is a run of one node's edges with no refill between them. Since
//! min(K, b + R) = min(b, K − r) + r for r = min(R, K), the refills R before an epoch act as a supply
//! of r units, and a limit of K − r on what the previous epoch carries over. Only epochs that have an
//! edge exist. A node's epochs are numbered consecutively, so the carry arcs need no storage.

use std::borrow::Cow;
use std::hint::select_unpredictable;

use crate::instance::{Graph, Instance};
use crate::memory::{filled, prefetch, reserve, with_room};
use crate::{Result, Watch};

/// Set in an entry of [`Network::slots`] when that epoch serves that arrival.
pub const SERVED: u32 = 1 << 31;

/// Supplies and limits are clamped to this, which no flow exceeds, so that two of them add up in `u32`.
const PLENTY: u64 = i32::MAX as u64;

#[derive(Clone, Copy, Debug, Default)]
pub struct Epoch {
    /// Its arrivals are `slots[start..end]`.
    pub start: u32,
    pub end: u32,
    /// Units that it holds and has neither spent nor carried over.
    pub excess: u32,
    /// Units carried in from the previous epoch, and their limit: 0 for a node's first epoch.
    pub carried: u32,
    pub limit: u32,
    /// The solver's place in its slots.
    pub cursor: u32,
}

/// The epoch that serves an arrival, and the arrival's slot there.
#[derive(Clone, Copy, Debug)]
pub struct Server {
    pub epoch: u32,
    pub slot: u32,
}

pub struct Network<'a> {
    pub graph: &'a Graph,
    /// The epoch of each edge of the graph.
    pub targets: Cow<'a, [u32]>,
    /// The epochs, and last an empty one that stands as the server of unserved arrivals.
    pub epochs: Vec<Epoch>,
    pub slots: Vec<u32>,
    pub servers: Vec<Server>,
}

impl<'a> Network<'a> {
    pub fn new(instance: &'a Instance, watch: &mut Watch) -> Result<Self> {
        let (graph, funding) = (&instance.graph, &*instance.funding);
        let (targets, mut epochs) = if funding.has_refills() {
            cut_into_epochs(instance, watch)?
        } else {
            let mut epochs = filled(funding.n + 1, Epoch::default())?;
            for (node, epoch) in epochs[..funding.n].iter_mut().enumerate() {
                epoch.excess = funding.initial.get(node).min(PLENTY) as u32;
            }
            for chunk in graph.nodes().chunks(1 << 16) {
                chunk.iter().for_each(|&node| epochs[node as usize].end += 1);
                watch.work(chunk.len())?;
            }
            (Cow::Borrowed(graph.nodes()), epochs)
        };
        // So far, `end` is a degree.
        let mut total = 0;
        for epoch in &mut epochs {
            (epoch.start, epoch.cursor) = (total, total);
            total += epoch.end;
            epoch.end = total;
        }
        let (slots, servers) = (filled(targets.len(), 0)?, with_room(graph.arrivals())?);
        let mut network = Self { graph, targets, epochs, slots, servers };
        if funding.has_refills() { network.link::<true>(watch) } else { network.link::<false>(watch) }?;
        Ok(network)
    }

    /// The stand-in server of unserved arrivals.
    pub fn nobody(&self) -> u32 {
        self.epochs.len() as u32 - 1
    }

    /// The next or the previous epoch, and how many more units `e` may pass to it.
    #[inline(always)]
    pub fn arc<const FORWARD: bool>(&self, e: usize) -> (usize, u32) {
        if FORWARD {
            (e + 1, self.epochs[e + 1].limit - self.epochs[e + 1].carried)
        } else {
            (e.wrapping_sub(1), self.epochs[e].carried)
        }
    }

    /// Passes as much excess along that arc as its `room` allows, and returns how much.
    #[inline(always)]
    pub fn carry<const FORWARD: bool>(&mut self, e: usize, room: u32) -> u32 {
        let units = self.epochs[e].excess.min(room);
        self.epochs[e].excess -= units;
        if FORWARD {
            self.epochs[e + 1].excess += units;
            self.epochs[e + 1].carried += units;
        } else {
            self.epochs[e - 1].excess += units;
            self.epochs[e].carried -= units;
        }
        units
    }

    /// Lists each epoch's arrivals, and serves each arrival from the epoch that can best spare a unit.
    #[inline(never)]
    fn link<const CARRY: bool>(&mut self, watch: &mut Watch) -> Result<()> {
        let nobody = Server { epoch: self.nobody(), slot: 0 };
        let (targets, far) = (std::mem::take(&mut self.targets), self.epochs.len() > 1 << 14);
        for arrival in 0..self.graph.arrivals() {
            let span = self.graph.span(arrival);
            watch.work(span.len() + 1)?;
            if far {
                for edge in span.clone() {
                    let ahead = |distance: usize| targets[(edge + distance).min(targets.len() - 1)] as usize;
                    prefetch(&self.epochs, ahead(24));
                    prefetch(&self.epochs, ahead(24).wrapping_sub(usize::from(CARRY)));
                    prefetch(&self.slots, self.epochs[ahead(8)].cursor as usize);
                }
            }
            let (mut best, mut server) = (i64::MIN, nobody);
            for &target in &targets[span] {
                let e = target as usize;
                if CARRY && e > 0 {
                    self.carry::<true>(e - 1, self.arc::<true>(e - 1).1);
                }
                let epoch = &mut self.epochs[e];
                self.slots[epoch.cursor as usize] = arrival as u32;
                let spare = i64::from(epoch.excess) - i64::from(epoch.end - epoch.cursor);
                let score = select_unpredictable(epoch.excess > 0, spare, i64::MIN);
                server = select_unpredictable(score > best, Server { epoch: target, slot: epoch.cursor }, server);
                best = best.max(score);
                epoch.cursor += 1;
            }
            if server.epoch != nobody.epoch {
                self.epochs[server.epoch as usize].excess -= 1;
                self.slots[server.slot as usize] |= SERVED;
            }
            self.servers.push(server);
        }
        self.targets = targets;
        Ok(())
    }
}

/// The epoch of each edge, and the epochs with their supplies, limits and, in `end`, degrees.
#[inline(never)]
fn cut_into_epochs<'a>(instance: &Instance, watch: &mut Watch) -> Result<(Cow<'a, [u32]>, Vec<Epoch>)> {
    let (nodes, funding) = (instance.graph.nodes(), &*instance.funding);
    // Emptying a node at each of its edges leaves it with r at the next one.
    let (mut targets, mut limits) = (with_room::<u32>(nodes.len())?, Vec::new());
    let mut counts = filled(funding.n, 0u32)?;
    instance.walk::<u64>(watch, |_, row, ledger| {
        reserve(&mut limits, row.len())?;
        for node in row.iter().map(|&node| node as usize) {
            let (supply, first) = (std::mem::take(&mut ledger.budgets[node]), counts[node] == 0);
            let (limit, begins) =
                (select_unpredictable(first, 0, funding.cap.get(node) - supply), first | (supply > 0));
            // Pushed and taken back, because a branch on `begins` would be a coin toss.
            limits.push([supply, limit].map(|units| units.min(PLENTY) as u32));
            limits.truncate(limits.len() - usize::from(!begins));
            counts[node] += u32::from(begins);
            targets.push(counts[node] - 1);
        }
        Ok(())
    })?;
    let mut total = 0;
    for count in &mut counts {
        total += std::mem::replace(count, total);
    }
    for (target, &node) in targets.iter_mut().zip(nodes) {
        *target += counts[node as usize];
    }
    // `limits` is in the order of the epochs' first edges.
    let (mut epochs, mut begun) = (filled(total as usize + 1, Epoch::default())?, 0);
    for (edge, &target) in targets.iter().enumerate() {
        prefetch(&epochs, targets.get(edge + 16).map_or(0, |&ahead| ahead as usize));
        let epoch = &mut epochs[target as usize];
        let next = limits[begun.min(limits.len() - 1)];
        [epoch.excess, epoch.limit] = select_unpredictable(epoch.end == 0, next, [epoch.excess, epoch.limit]);
        begun += usize::from(epoch.end == 0);
        epoch.end += 1;
        watch.work(1)?;
    }
    Ok((Cow::Owned(targets), epochs))
}
