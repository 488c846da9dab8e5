//! Maximum flow with equal arrivals merged, for traffic that has few distinct sets of neighbours.
//!
//! Arrivals with the same neighbours and no refill of any node between them are interchangeable, so they form
//! one *group* that wants as many units as it has members. The network of epochs and groups is then small, and
//! Dinic's method solves it. If too little merges, or the search drags on, the general solver takes over.

use foldhash::HashMap;

use super::Solution;
use super::network::Epochs;
use crate::instance::Instance;
use crate::memory::{collected, filled, with_room};
use crate::{Result, Watch};

/// Merging must shrink the arrivals by this factor.
const SHRINKAGE: usize = 16;
/// The search may scan this many arcs for each edge of the whole graph.
const MOST_SCANS: usize = 8;
/// With more, looking for the next refill costs too much.
const MOST_SCHEDULES: usize = 64;
const NONE: u32 = u32::MAX;

struct Groups {
    of_arrival: Vec<u32>,
    /// Per group, its first arrival and its size.
    firsts: Vec<usize>,
    sizes: Vec<u32>,
}

impl Groups {
    fn find(instance: &Instance, watch: &mut Watch) -> Result<Option<Self>> {
        let (graph, mut latest) = (&instance.graph, HashMap::<&[u32], u32>::default());
        let mut groups = Self { of_arrival: with_room(graph.arrivals())?, firsts: Vec::new(), sizes: Vec::new() };
        while groups.of_arrival.len() < graph.arrivals() {
            let (start, oldest) = (groups.of_arrival.len(), groups.sizes.len() as u32);
            for arrival in start..instance.next_refill(start) {
                let group = latest.entry(graph.row(arrival)).or_insert(NONE);
                if *group == NONE || *group < oldest {
                    if groups.sizes.len() >= (graph.arrivals() / SHRINKAGE).min(4096 + arrival / 4) {
                        return Ok(None);
                    }
                    *group = groups.sizes.len() as u32;
                    groups.firsts.push(arrival);
                    groups.sizes.push(0);
                }
                groups.sizes[*group as usize] += 1;
                groups.of_arrival.push(*group);
                watch.work(graph.span(arrival).len() + 1)?;
            }
        }
        Ok(Some(groups))
    }
}

/// The optimum, if the instance is of that kind and the search stays cheap.
pub fn try_solve(instance: &Instance, watch: &mut Watch) -> Result<Option<Solution>> {
    if instance.funding.schedules.len() > MOST_SCHEDULES {
        return Ok(None);
    }
    let allowance = MOST_SCANS * instance.graph.nodes().len();
    let Some(groups) = Groups::find(instance, watch)? else { return Ok(None) };
    let leaders = instance.select(&groups.firsts, watch)?;
    let (graph, Epochs { targets, epochs, .. }) = (&leaders.graph, Epochs::cut(&leaders, watch)?);
    if targets.len() > (NONE / 8) as usize {
        return Ok(None);
    }
    // The groups, then the epochs, the source and the sink. Arc `2 * i` is edge `i`.
    let first_epoch = groups.sizes.len();
    let (source, sink) = (first_epoch + epochs.len(), first_epoch + epochs.len() + 1);
    let mut flow = Flow { first: filled(sink + 1, NONE)?, arcs: with_room(2 * (targets.len() + 2 * sink))? };
    for (group, &size) in groups.sizes.iter().enumerate() {
        targets[graph.span(group)].iter().for_each(|&epoch| flow.add(first_epoch + epoch as usize, group, size));
    }
    groups.sizes.iter().enumerate().for_each(|(group, &size)| flow.add(group, sink, size));
    for (epoch, vertex) in epochs.iter().zip(first_epoch..) {
        flow.add(source, vertex, epoch.excess);
        flow.add(vertex.saturating_sub(1), vertex, epoch.limit);
    }
    let Some(distances) = flow.maximise(source, sink, allowance, watch)? else { return Ok(None) };

    let mut unread = graph.offsets().to_vec();
    let assignment = collected(groups.of_arrival.iter().map(|&group| {
        let edge = &mut unread[group as usize];
        while *edge < graph.offsets()[group as usize + 1] {
            if let units @ 1.. = &mut flow.arcs[2 * *edge as usize + 1].room {
                *units -= 1;
                return graph.nodes()[*edge as usize].into();
            }
            *edge += 1;
        }
        -1
    }))?;
    let cut = collected(groups.of_arrival.iter().map(|&group| distances[group as usize] != NONE))?;
    Ok(Some(Solution { assignment, cut }))
}

#[derive(Clone, Copy)]
struct Link {
    head: u32,
    room: u32,
    /// The next arc with the same tail.
    next: u32,
}

/// A residual network. Arcs `i` and `i ^ 1` are opposite.
struct Flow {
    first: Vec<u32>,
    arcs: Vec<Link>,
}

impl Flow {
    fn add(&mut self, tail: usize, head: usize, room: u32) {
        for (tail, head, room) in [(tail, head, room), (head, tail, 0)] {
            let next = std::mem::replace(&mut self.first[tail], self.arcs.len() as u32);
            self.arcs.push(Link { head: head as u32, room, next });
        }
    }

    /// Each vertex's distance to `sink`, or [`NONE`].
    fn distances(&self, sink: usize) -> Result<Vec<u32>> {
        let (mut distances, mut queue, mut done) = (filled(self.first.len(), NONE)?, vec![sink], 0);
        distances[sink] = 0;
        while let Some(&vertex) = queue.get(done) {
            let mut arc = self.first[vertex];
            while let Some(&Link { head, next, .. }) = self.arcs.get(arc as usize) {
                if self.arcs[arc as usize ^ 1].room > 0 && distances[head as usize] == NONE {
                    distances[head as usize] = distances[vertex] + 1;
                    queue.push(head as usize);
                }
                arc = next;
            }
            done += 1;
        }
        Ok(distances)
    }

    /// Returns the last distances, or nothing once `allowance` arcs have been scanned.
    fn maximise(
        &mut self,
        source: usize,
        sink: usize,
        allowance: usize,
        watch: &mut Watch,
    ) -> Result<Option<Vec<u32>>> {
        let mut effort = 0;
        while effort <= allowance {
            let distances = self.distances(sink)?;
            if distances[source] == NONE {
                return Ok(Some(distances));
            }
            let (mut cursors, mut path) = (self.first.clone(), Vec::<usize>::new());
            effort += 2 * self.arcs.len();
            while cursors[source] != NONE && effort <= allowance {
                watch.work(1)?;
                let vertex = path.last().map_or(source, |&arc| self.arcs[arc].head as usize);
                if vertex == sink {
                    let units = path.iter().fold(NONE, |least, &arc| least.min(self.arcs[arc].room));
                    for &arc in &path {
                        self.arcs[arc].room -= units;
                        self.arcs[arc ^ 1].room += units;
                    }
                    effort += path.len();
                    path.truncate(path.iter().take_while(|&&arc| self.arcs[arc].room > 0).count());
                } else if let Some(&Link { head, room, next }) = self.arcs.get(cursors[vertex] as usize) {
                    let (head, nearer) = (head as usize, distances[vertex] - 1);
                    if room > 0 && distances[head] == nearer && cursors[head] != NONE {
                        path.push(cursors[vertex] as usize);
                    } else {
                        cursors[vertex] = next;
                    }
                } else {
                    path.pop();
                }
            }
        }
        Ok(None)
    }
}
