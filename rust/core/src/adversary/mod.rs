//! The paper's two adaptive adversaries. There is no cap, and every node gains a unit each period.

mod arena;

pub use arena::Record;

use self::arena::Arena;
use crate::policy::{Policy, Ties};
use crate::random::Rng;
use crate::{Result, Watch};

/// Needs sizes that meet the construction's conditions.
#[derive(Clone, Debug)]
pub struct Game {
    pub n: usize,
    pub period: u64,
    pub horizon: u64,
    pub initial: u64,
    pub script: Script,
    /// The increasing steps after which to note the matching size.
    pub marks: Vec<u64>,
}

#[derive(Clone, Debug)]
pub enum Script {
    /// Copies of Kalyanasundaram and Pruhs' game, then one emptied node.
    Rare,
    /// The steps at which the opening and each later phase end.
    Frequent(Vec<u64>),
}

/// Plays a game. Progress is in steps.
pub fn play(game: &Game, policy: &Policy, ties: Ties, rng: Rng, watch: &mut Watch) -> Result<Record> {
    let mut arena = Arena::new(game, policy, ties, rng)?;
    match &game.script {
        Script::Rare => {
            let b = game.initial;
            let k = (b + 1).pow(b as u32);
            for first in (0..game.n as u32).step_by(k as usize) {
                arena.open(first..first + k as u32);
                let mut keep = k;
                for _ in 0..b {
                    keep = keep / (b + 1) * b;
                    arena.play_until(arena.step() + keep, watch)?;
                    arena.keep_poorest(keep as usize);
                }
                arena.play_until(arena.step() + keep * b, watch)?;
            }
        }
        Script::Frequent(ends) => {
            arena.open(0..game.n as u32);
            for (phase, &end) in (1..).zip(ends) {
                arena.play_until(end.min(game.horizon), watch)?;
                arena.keep_poorest(game.period.saturating_sub(phase).max(1) as usize);
            }
        }
    }
    arena.keep_poorest(1);
    arena.play_until(game.horizon, watch)?;
    Ok(arena.finish())
}
