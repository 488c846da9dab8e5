//! A policy's state as plain words. These layouts are part of a saved matcher's format.

use super::Strategy;
use super::rules::Batch;

impl Strategy {
    /// Ranking: its two keys. Min-degree: a count per node. Unit-ranking: node, score and units per batch.
    pub fn save(&self) -> Vec<u64> {
        match self {
            Self::Ranking(rule) => rule.keys.to_vec(),
            Self::MinDegree(rule) => rule.appearances.clone(),
            Self::UnitRanking(rule) => {
                let batches = rule.purses.iter().zip(0..).flat_map(|(purse, node)| {
                    purse.batches.clone().into_sorted_vec().into_iter().map(move |batch| (node, batch))
                });
                batches.flat_map(|(node, batch)| [node, batch.score, batch.units]).collect()
            }
            Self::Greedy(_) | Self::Balance(_) | Self::RelativeBalance(_) | Self::Priority(_) | Self::Custom(_) => {
                vec![]
            }
        }
    }

    /// Loads saved words into a policy that has just started. Returns whether they fit it.
    pub fn resume(&mut self, words: &[u64]) -> bool {
        let copy = |state: &mut [u64]| (state.len() == words.len()).then(|| state.copy_from_slice(words)).is_some();
        match self {
            Self::Ranking(rule) => copy(&mut rule.keys),
            Self::MinDegree(rule) => copy(&mut rule.appearances),
            Self::UnitRanking(rule) => {
                let (batches, rest) = words.as_chunks::<3>();
                rest.is_empty()
                    && batches.iter().all(|&[node, score, units]| {
                        let Some(purse) = rule.purses.get_mut(node as usize) else { return false };
                        purse.units = purse.units.saturating_add(units);
                        purse.batches.push(Batch { score, units });
                        units > 0
                    })
            }
            _ => words.is_empty(),
        }
    }
}
