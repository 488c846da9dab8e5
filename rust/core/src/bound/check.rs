//! The bound that given prices prove. It shares no code with the solver.

use crate::budget::NO_CAP;
use crate::error::ensure;
use crate::instance::Instance;
use crate::memory::filled;
use crate::terms::Sum;
use crate::{Result, Watch};

/// Each arrival's best margin, plus the price of every supply, plus each rise in price times the most that could be
/// carried into it. By weak duality no assignment earns more, for any prices that are not negative.
pub fn proven(instance: &Instance, prices: &[f64], watch: &mut Watch) -> Result<f64> {
    let funding = &*instance.funding;
    let mut firsts = filled(funding.n + 1, 0)?;
    instance.walk_edges::<u64>(watch, |nodes, ledger| {
        for node in nodes.iter().map(|&node| node as usize) {
            let refilled = std::mem::take(&mut ledger.budgets[node]) > 0;
            firsts[node + 1] += usize::from(refilled | (firsts[node + 1] == 0));
        }
        Ok(())
    })?;
    (0..funding.n).for_each(|node| firsts[node + 1] += firsts[node]);
    let (given, epochs) = (prices.len(), firsts[funding.n]);
    ensure!(given == epochs, "prices has {given} entries, but the instance has {epochs} epochs");
    let (mut next, mut total) = (firsts.clone(), Sum::default());
    instance.walk::<u64>(watch, |arrival, row, ledger| {
        let (terms, mut best) = (instance.terms(arrival), 0.0);
        for (i, node) in row.iter().map(|&node| node as usize).enumerate() {
            let (supply, cap, epoch) = (std::mem::take(&mut ledger.budgets[node]), funding.cap.get(node), next[node]);
            if supply > 0 || epoch == firsts[node] {
                total.add(supply as f64 * prices[epoch]);
                if epoch > firsts[node] && prices[epoch] > prices[epoch - 1] {
                    ensure!(cap != NO_CAP, "prices[{epoch}] is above the one before it, and node {node} has no cap");
                    total.add((cap - supply) as f64 * (prices[epoch] - prices[epoch - 1]));
                }
                next[node] += 1;
            }
            let (cost, value) = terms.get(i);
            let margin = value - cost as i64 as f64 * prices[next[node] - 1];
            best = if cost <= cap && margin > best { margin } else { best };
        }
        total.add(best);
        Ok(())
    })?;
    Ok(total.get())
}
