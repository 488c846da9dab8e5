//! Monte Carlo on the Erdős–Rényi model. The engines sample one law, and differ only in cost.

mod counts;
mod leap;
mod nodes;

pub use counts::count_method;

pub use crate::vector::Simd;

use crate::error::ensure;
use crate::memory::filled;
use crate::model::Model;
use crate::policy::{Chain, Policy};
use crate::random::Seed;
use crate::{Error, Result, Watch, parallel};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Engine {
    Nodes(Simd),
    Counts(Simd),
    Leap,
}

impl Engine {
    pub fn named(name: &str, simd: Simd) -> Result<Self> {
        match name {
            "nodes" => Ok(Self::Nodes(simd)),
            "leap" => Ok(Self::Leap),
            "counts" => Ok(Self::Counts(simd)),
            _ => Err(Error::Invalid(format!("unknown engine {name:?}"))),
        }
    }
}

/// What to run. Replicate `i` depends on `seed` and `i` alone.
pub struct Job {
    pub model: Model,
    pub policy: Policy,
    pub seed: Seed,
    /// The steps after which the state is recorded: increasing, and ending at the horizon.
    pub stops: Vec<u64>,
}

/// The entries of a snapshot that come before its level counts: matched, refills and overflow.
pub const HEADER: usize = 3;

impl Job {
    /// The entries in one snapshot.
    pub fn width(&self) -> usize {
        HEADER + self.model.cap as usize + 1
    }

    /// The entries in one replicate's snapshots.
    fn row_len(&self) -> usize {
        self.width() * self.stops.len()
    }

    /// Whether the level counts follow Balance's chain, as opposed to Greedy's.
    fn balances(&self) -> Result<bool> {
        let chain = self.policy.declaration().chain;
        Ok(chain.ok_or_else(|| Error::Invalid("only the nodes engine runs this policy".into()))? == Chain::Balance)
    }

    /// Completes a snapshot whose level counts are in place. What was matched is what is missing.
    fn close(&self, snapshot: &mut [i64], refills: u64, overflow: u64) {
        let held: i64 = snapshot[HEADER..].iter().zip(0..).map(|(count, k)| count * k).sum();
        let given = self.model.n * self.model.initial + refills - overflow;
        snapshot[..HEADER].copy_from_slice(&[given as i64 - held, refills as i64, overflow as i64]);
    }
}

/// Runs `replicates` from index `first`. Returns their snapshots, by replicate and then by stop.
/// Progress is counted in steps.
pub fn simulate(
    job: &Job,
    engine: Engine,
    (first, replicates): (u64, usize),
    threads: usize,
    watch: &mut Watch,
) -> Result<Vec<i64>> {
    ensure!(
        job.stops.is_sorted_by(|a, b| a < b) && job.stops.last() == Some(&job.model.horizon),
        "checkpoints must increase, up to the horizon"
    );
    let mut table = filled(job.row_len().saturating_mul(replicates), 0)?;
    let (runner, together): (Box<dyn Runner>, usize) = match engine {
        Engine::Nodes(simd) => (Box::new(nodes::Nodes::new(job, simd)?), 1),
        Engine::Leap => (Box::new(leap::Leap::new(job)?), 1),
        Engine::Counts(simd) => counts::runner(job, simd)?,
    };
    // Short replicates are grouped, so that handing them out costs nothing beside running them.
    let worth_a_task = (20_000 / (job.model.horizon + 100)) as usize;
    let group = worth_a_task.min(replicates / threads.max(1)).max(1).next_multiple_of(together);
    let tasks = table.chunks_mut(group * job.row_len()).enumerate();
    parallel::for_each(tasks, threads, watch, |(task, rows), watch| {
        let start = first + (task * group) as u64;
        for (i, rows) in rows.chunks_mut(together * job.row_len()).enumerate() {
            runner.run(start + (i * together) as u64, rows, watch)?;
            watch.work(rows.len() + 100)?;
        }
        Ok(())
    })?;
    Ok(table)
}

/// An engine prepared for one job.
trait Runner: Sync {
    /// Fills zeroed `rows` with the replicates from index `first`.
    fn run(&self, first: u64, rows: &mut [i64], watch: &mut Watch) -> Result<()>;
}
