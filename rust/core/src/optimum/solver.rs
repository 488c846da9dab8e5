//! Push–relabel from unspent budget towards unserved arrivals.
//!
//! **Graph.** An arrival has one residual arc, back to its server or on to the sink, so arrivals are
//! contracted away. An epoch has an arc of length 1 to the server of each arrival that it could take
//! over; the sink is the stand-in server of unserved arrivals. It has arcs of length 0 to the next epoch
//! while that one's carry is under its limit, and to the previous one while it carries anything in.
//! Were those of length 1, units would cross a node with many refills a few at a time, in quadratic time.
//!
//! **Invariant.** The sink's label is 0, and along an arc a label falls by at most the arc's length. So
//! a label is at most the distance to the sink, and [`DEAD`] epochs cannot reach it. Excess that stays
//! where it is is budget left unspent, so the assignment is legal at all times.
//!
//! **Order.** Work goes in waves from the highest label down. Within a label the arcs of length 0 form
//! paths, so one sweep forward in time and one back take all excess to every arc that it can use. What
//! is left is relabelled, together with the epochs that it could reach. A wave is linear in the
//! network's size, apart from sorting.
//!
//! **End.** When no epoch with excess can reach the sink, the assignment is largest, and the arrivals
//! that can reach the sink are the cut.

use std::mem::replace;

use super::Solution;
use super::network::{Network, SERVED, Server};
use super::search::{DEAD, Search};
use crate::memory::{collected, filled, prefetch};
use crate::{Result, Watch};

pub struct Solver<'a> {
    net: Network<'a>,
    search: Search,
    labels: Vec<u32>,
    /// The label that the wave has come down to.
    level: u32,
    /// Epochs that got excess at the next label down, and those that must wait for the next wave.
    below: Vec<u32>,
    active: Vec<u32>,
    /// Arcs scanned by relabelling since the last search.
    effort: usize,
}

impl<'a> Solver<'a> {
    pub fn new(net: Network<'a>) -> Result<Self> {
        let (labels, search) = (filled(net.epochs.len(), DEAD)?, Search::new(&net)?);
        Ok(Self { net, search, labels, level: 0, below: Vec::new(), active: Vec::new(), effort: 0 })
    }

    pub fn run(mut self, watch: &mut Watch) -> Result<Solution> {
        loop {
            let cost = self.search.run(&mut self.net, &mut self.labels, &mut self.active, watch)?;
            if self.active.is_empty() {
                return self.solution();
            }
            // Labels go stale as they are raised one by one. Measured: searching again after half the
            // last search's effort is best, and a quarter or all of it is little worse.
            self.effort = 0;
            while self.effort <= cost / 2 && !self.active.is_empty() {
                self.wave(watch)?;
            }
        }
    }

    /// Discharges every active epoch, and those that this activates further down.
    fn wave(&mut self, watch: &mut Watch) -> Result<()> {
        let label_first = |epoch: u32| u64::from(self.labels[epoch as usize]) << 32 | u64::from(epoch);
        let mut waiting = collected(self.active.drain(..).map(label_first))?;
        waiting.retain(|key| key >> 32 != DEAD.into());
        waiting.sort_unstable();
        let (mut batch, mut stuck) = (Vec::new(), Vec::new());
        loop {
            self.level = match waiting.last() {
                _ if !self.below.is_empty() => self.level - 1,
                Some(key) => (key >> 32) as u32,
                None => return Ok(()),
            };
            batch.append(&mut self.below);
            while let Some(key) = waiting.pop_if(|key| *key >> 32 == self.level.into()) {
                batch.push(key as u32);
            }
            batch.sort_unstable();
            self.sweep::<true>(&batch, &mut stuck, watch)?;
            stuck.reverse();
            self.sweep::<false>(&stuck, &mut batch, watch)?;
            for (i, &epoch) in batch.iter().enumerate() {
                self.read_ahead(&batch[i..]);
                watch.work(self.raise(epoch as usize))?;
            }
            batch.clear();
        }
    }

    /// Moves the excess of `epochs`, which are in the sweep's order, along this level's paths, and
    /// spends it on the way. Lists in `stuck` where any is left.
    fn sweep<const FORWARD: bool>(&mut self, epochs: &[u32], stuck: &mut Vec<u32>, watch: &mut Watch) -> Result<()> {
        stuck.clear();
        let mut last = None;
        for (i, mut e) in epochs.iter().map(|&epoch| epoch as usize).enumerate() {
            if last.is_some_and(|last| if FORWARD { e <= last } else { e >= last }) {
                continue;
            }
            if FORWARD {
                self.read_ahead(&epochs[i..]);
            }
            loop {
                watch.work(self.spend(e))?;
                let (next, room) = self.net.arc::<FORWARD>(e);
                let open = room > 0 && self.labels[next] == self.level;
                let units = if open { self.net.carry::<FORWARD>(e, room) } else { 0 };
                if self.net.epochs[e].excess > 0 {
                    stuck.push(e as u32);
                }
                if units == 0 {
                    break;
                }
                e = next;
            }
            last = Some(e);
        }
        Ok(())
    }

    /// Asks the cache for what the next epochs in the queue will need, one stage each.
    #[inline(always)]
    fn read_ahead(&self, queue: &[u32]) {
        let net = &self.net;
        if queue.len() <= 12 || net.epochs.len() < 1 << 14 {
            return;
        }
        let ahead = |distance: usize| queue[distance] as usize;
        prefetch(&net.epochs, ahead(12));
        prefetch(&net.epochs, ahead(12) + 1);
        prefetch(&self.labels, ahead(12));
        prefetch(&net.slots, net.epochs[ahead(8)].start as usize);
        let arrivals = |distance: usize| {
            let epoch = &net.epochs[ahead(distance)];
            net.slots[epoch.start as usize..epoch.end as usize].iter().take(8).map(|slot| (slot & !SERVED) as usize)
        };
        arrivals(4).for_each(|arrival| prefetch(&net.servers, arrival));
        arrivals(2).for_each(|arrival| prefetch(&self.labels, net.servers[arrival].epoch as usize));
    }

    /// Takes over arrivals whose servers are one label down, while excess lasts. Returns the effort.
    #[inline(always)]
    fn spend(&mut self, e: usize) -> usize {
        let (here, below) = (self.net.epochs[e], self.labels[e] - 1);
        let (mut slot, mut excess) = (here.cursor, here.excess);
        while slot < here.end && excess > 0 {
            if self.label_behind(slot) == below {
                self.take_over(e, slot);
                excess -= 1;
            }
            slot += 1;
        }
        (self.net.epochs[e].cursor, self.net.epochs[e].excess) = (slot, excess);
        (slot - here.cursor) as usize + 4
    }

    /// The label of the server of a slot's arrival.
    #[inline(always)]
    fn label_behind(&self, slot: u32) -> u32 {
        let arrival = self.net.slots[slot as usize] & !SERVED;
        self.labels[self.net.servers[arrival as usize].epoch as usize]
    }

    /// Serves the arrival in one of an epoch's slots, which frees a unit of its former server.
    #[inline(always)]
    fn take_over(&mut self, e: usize, slot: u32) {
        let net = &mut self.net;
        let arrival = net.slots[slot as usize];
        let former = replace(&mut net.servers[arrival as usize], Server { epoch: e as u32, slot });
        net.slots[slot as usize] = arrival | SERVED;
        if former.epoch != net.nobody() {
            net.slots[former.slot as usize] = arrival;
            net.epochs[former.epoch as usize].excess += 1;
            if net.epochs[former.epoch as usize].excess == 1 {
                let in_this_wave = self.labels[former.epoch as usize] < self.level;
                if in_this_wave { &mut self.below } else { &mut self.active }.push(former.epoch);
            }
        }
    }

    /// Relabels an epoch whose excess is stuck, and tries its arrivals again. Returns the effort.
    #[inline(always)]
    fn raise(&mut self, e: usize) -> usize {
        let mut effort = if self.labels[e] == self.level { self.relabel(e) } else { 0 };
        self.effort += effort;
        if self.labels[e] != DEAD {
            effort += self.spend(e);
            if self.net.epochs[e].excess > 0 {
                self.active.push(e as u32);
            }
        }
        effort
    }

    /// Raises the epochs that `e` can reach within its level as far as the invariant allows.
    #[inline(always)]
    fn relabel(&mut self, e: usize) -> usize {
        let ((first, earlier), (last, later)) = (self.reach::<false>(e), self.reach::<true>(e));
        // Their own arrivals are no way out.
        self.labels[first..=last].fill(DEAD);
        let slots = self.net.epochs[first].start..self.net.epochs[last].end;
        let label = slots.clone().map(|slot| self.label_behind(slot) + 1).fold(earlier.min(later), u32::min);
        if label as usize <= self.search.live_epochs() {
            self.labels[first..=last].fill(label);
            self.net.epochs[first..=last].iter_mut().for_each(|epoch| epoch.cursor = epoch.start);
        }
        slots.len() + 4
    }

    /// The farthest epoch of this level that `e` can carry units to, and the label of the next if that
    /// can be reached too.
    #[inline(always)]
    fn reach<const FORWARD: bool>(&self, mut e: usize) -> (usize, u32) {
        loop {
            match self.net.arc::<FORWARD>(e) {
                (_, 0) => return (e, DEAD),
                (next, _) if self.labels[next] != self.level => return (e, self.labels[next]),
                (next, _) => e = next,
            }
        }
    }

    fn solution(self) -> Result<Solution> {
        let net = &self.net;
        let assignment = collected(net.servers.iter().map(|server| net.owners[server.epoch as usize].into()))?;
        let mut cut = filled(assignment.len(), false)?;
        self.search.live_arrivals().iter().for_each(|&arrival| cut[arrival as usize] = true);
        Ok(Solution { assignment, cut })
    }
}
