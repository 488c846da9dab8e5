//! Random streams and the samplers built on them.

mod binomial;
mod gaps;
mod stream;
mod subsets;
mod table;
mod wide;

pub use binomial::binomial;
pub use gaps::Gaps;
pub use stream::{Purpose, Rng, Seed, Source, mix};
pub use subsets::{Distinct, Subsets};
pub use table::CountTable;
pub use wide::{Wide, lengthen, step};

use stream::GOLDEN;

#[cfg(test)]
pub(crate) mod checks;
