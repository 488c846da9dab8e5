//! Global relabelling: a breadth-first search back from the unserved arrivals.

use super::network::{Network, SERVED};
use crate::memory::{filled, prefetch};
use crate::{Result, Watch};

/// The label of an epoch that cannot reach the sink.
pub const DEAD: u32 = u32::MAX - 1;

/// A list that can be appended to conditionally, without a branch.
struct Queue {
    items: Vec<u32>,
    len: usize,
}

impl Queue {
    /// Entries past the end that may be read, so that looking ahead needs no check.
    const AHEAD: usize = 16;

    fn new(most: usize) -> Result<Self> {
        Ok(Self { items: filled(most + Self::AHEAD + 1, 0)?, len: 0 })
    }

    #[inline(always)]
    fn push_if(&mut self, wanted: bool, item: u32) {
        self.items[self.len] = item;
        self.len += usize::from(wanted);
    }

    /// The item at `index`, and those that come half and all of [`Self::AHEAD`] later.
    #[inline(always)]
    fn window(&self, index: usize) -> [usize; 3] {
        [0, Self::AHEAD / 2, Self::AHEAD].map(|distance| self.items[index + distance] as usize)
    }
}

pub struct Search {
    /// The epochs and the arrivals that can reach the sink, nearest first.
    found: Queue,
    reached: Queue,
    /// A bit per epoch. Unlike the labels, these stay in cache.
    seen: Vec<u64>,
}

impl Search {
    pub fn new(net: &Network) -> Result<Self> {
        let (epochs, arrivals) = (net.epochs.len(), net.servers.len());
        Ok(Self { found: Queue::new(epochs)?, reached: Queue::new(arrivals)?, seen: filled(epochs / 64 + 1, 0)? })
    }

    /// How many epochs could reach the sink at the last run. No later path has more.
    pub fn live_epochs(&self) -> usize {
        self.found.len
    }

    /// The arrivals that could reach the sink at the last run.
    pub fn live_arrivals(&self) -> &[u32] {
        &self.reached.items[..self.reached.len]
    }

    /// Sets every label to the true distance, and lists the live epochs with excess in `active`.
    /// Returns the effort that it took.
    pub fn run(
        &mut self,
        net: &mut Network,
        labels: &mut [u32],
        active: &mut Vec<u32>,
        watch: &mut Watch,
    ) -> Result<usize> {
        let Self { found, reached, seen } = self;
        let (nobody, graph, targets) = (net.nobody(), net.graph, &net.targets[..]);
        let (epochs, slots, offsets) = (&mut net.epochs[..], &net.slots[..], graph.offsets());
        labels.fill(DEAD);
        labels[nobody as usize] = 0;
        seen.fill(0);
        active.clear();
        (found.len, reached.len) = (0, 0);
        for (server, arrival) in net.servers.iter().zip(0..) {
            reached.push_if(server.epoch == nobody, arrival);
        }
        let mut discover = |found: &mut Queue, open: bool, epoch: usize| {
            let (word, bit) = (&mut seen[epoch / 64], u64::from(open) << (epoch % 64));
            found.push_if(bit & !*word != 0, epoch as u32);
            *word |= bit;
        };
        let (mut label, mut next_arrival, mut next_epoch, mut effort) = (0, 0, 0, labels.len() / 8);
        while next_arrival < reached.len {
            // The epochs that could take over an arrival of the last layer.
            for i in std::mem::replace(&mut next_arrival, reached.len)..reached.len {
                let [arrival, soon, later] = reached.window(i);
                prefetch(offsets, later);
                prefetch(targets, offsets[soon] as usize);
                let row = &targets[graph.span(arrival)];
                row.iter().for_each(|&epoch| discover(found, true, epoch as usize));
                effort += row.len() + 1;
                watch.work(row.len() + 1)?;
            }
            label += 1;
            // The epochs that could carry units to those join the same layer. Then, what they all serve.
            while next_epoch < found.len {
                let [e, soon, later] = found.window(next_epoch);
                next_epoch += 1;
                prefetch(epochs, later);
                prefetch(epochs, later + 1);
                prefetch(labels, later);
                prefetch(slots, epochs[soon].start as usize);
                let epoch = epochs[e];
                (labels[e], epochs[e].cursor) = (label, epoch.start);
                if epoch.excess > 0 {
                    active.push(e as u32);
                }
                for &slot in &slots[epoch.start as usize..epoch.end as usize] {
                    reached.push_if(slot & SERVED != 0, slot & !SERVED);
                }
                discover(found, epoch.carried < epoch.limit, e.saturating_sub(1));
                discover(found, epochs[e + 1].carried > 0, e + 1);
                watch.work((epoch.end - epoch.start) as usize)?;
            }
        }
        Ok(effort)
    }
}
