//! Augmenting paths, for plain matching on graphs that fit in the cache.
//!
//! This needs no lists of each node's arrivals, which on small real graphs take longer to build than
//! the matching does to find. Its worst case is quadratic, so it gives up once it has scanned every
//! edge several times, and the general solver takes over.

use super::Solution;
use crate::instance::Instance;
use crate::memory::{collected, filled};
use crate::{Result, Watch};

const MOST_NODES: usize = 1 << 16;
const MOST_SCANS: usize = 8;
/// In `holders`, a node with its unit unspent; in `nodes_of`, an unmatched arrival.
const NONE: u32 = u32::MAX;
/// In `visits`, a node that has no unit, or from which a search failed. Later searches would fail too.
const CLOSED: u32 = u32::MAX;

/// The optimum, if the instance is of that kind and the search stays cheap.
pub fn try_solve(instance: &Instance, watch: &mut Watch) -> Result<Option<Solution>> {
    let (graph, funding) = (&instance.graph, &*instance.funding);
    if funding.has_refills() || funding.n > MOST_NODES || funding.initial.values().iter().any(|&b| b > 1) {
        return Ok(None);
    }
    let (arrivals, edges) = (graph.arrivals(), graph.nodes());
    // Per node: the arrival that has its unit, the last search that met it, and the arrival it was met from.
    let mut holders = funding.initial.spread(funding.n, |units| if units == 0 { 0 } else { NONE })?;
    let mut visits = funding.initial.spread(funding.n, |units| if units == 0 { CLOSED } else { 0 })?;
    let mut parents = filled(funding.n, 0u32)?;
    let (mut nodes_of, mut cut) = (filled(arrivals, NONE)?, filled(arrivals, false)?);
    // A spent unit stays spent, so each row is read once in all when looking for a free node.
    let mut unread = collected(graph.offsets().iter().copied())?;
    let mut free_node = |arrival: usize, holders: &[u32]| {
        let rest = &edges[unread[arrival] as usize..graph.span(arrival).end];
        let spent = rest.iter().take_while(|&&node| holders[node as usize] != NONE).count();
        unread[arrival] += spent as u32;
        rest.get(spent).copied()
    };
    for (arrival, taken) in nodes_of.iter_mut().enumerate() {
        if let Some(node) = free_node(arrival, &holders) {
            (*taken, holders[node as usize]) = (node, arrival as u32);
        }
        watch.work(graph.span(arrival).len() + 1)?;
    }
    let (mut effort, mut queue) = (0, Vec::new());
    for root in 0..arrivals {
        if nodes_of[root] != NONE {
            continue;
        }
        let (search, mut next, mut end) = (root as u32 + 1, 0, None);
        queue.clear();
        queue.push(root);
        while let (Some(&arrival), None) = (queue.get(next), end) {
            next += 1;
            let row = graph.row(arrival);
            effort += row.len();
            watch.work(row.len() + 1)?;
            for &node in row {
                if visits[node as usize] < search {
                    (visits[node as usize], parents[node as usize]) = (search, arrival as u32);
                    let holder = holders[node as usize] as usize;
                    queue.push(holder);
                    if let Some(free) = free_node(holder, &holders) {
                        end = Some((holder, free));
                        break;
                    }
                }
            }
        }
        if let Some((mut arrival, mut node)) = end {
            // Each arrival on the path moves on, and leaves its node to the one before it.
            while node != NONE {
                holders[node as usize] = arrival as u32;
                node = std::mem::replace(&mut nodes_of[arrival], node);
                arrival = parents.get(node as usize).map_or(root, |&parent| parent as usize);
            }
        } else {
            queue.iter().for_each(|&arrival| cut[arrival] = true);
            queue[1..].iter().for_each(|&arrival| visits[nodes_of[arrival] as usize] = CLOSED);
        }
        if effort > MOST_SCANS * edges.len() {
            return Ok(None);
        }
    }
    let assignment = collected(nodes_of.iter().map(|&node| i64::from(node as i32)))?;
    Ok(Some(Solution { assignment, cut }))
}
