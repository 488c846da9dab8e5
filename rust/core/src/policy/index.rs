//! The neighbour of highest score in a table by class and budget.

use super::rule::{Declaration, Offer, Rule, Scene, Setting, Table};
use crate::Result;
use crate::classes::Classes;
use crate::error::ensure;
use crate::memory::collected;
use crate::random::Rng;

/// The table has the number of rows, where each row starts, where the last ends, and then the rows. A row has 0
/// for a budget of 0, and then positive integers in the order of the user's scores.
#[derive(Clone, Debug)]
pub struct Index {
    table: Table,
    /// None if one row serves all classes.
    classes: Option<Classes>,
    /// Where there are few classes and short rows: each node's class, and the rows padded to one width.
    bytes: Vec<u8>,
    padded: Vec<[u64; WIDTH]>,
}

const WIDTH: usize = 64;

impl Index {
    #[inline(always)]
    fn look_up(&self, class: usize, budget: u64) -> u64 {
        let ends = &self.table[class + 1..][..2];
        self.table[(ends[0] + budget).min(ends[1] - 1) as usize]
    }

    #[inline(never)]
    fn by_class(&self, classes: &Classes, node: usize, budget: u64) -> u64 {
        self.look_up(classes.of(node), budget)
    }
}

/// Lays rows out as a table.
pub fn table(rows: &[Vec<u64>]) -> Vec<u64> {
    let mut table = vec![rows.len() as u64, rows.len() as u64 + 2];
    rows.iter().enumerate().for_each(|(i, row)| table.push(table[i + 1] + row.len() as u64));
    table.extend(rows.iter().flatten());
    table
}

impl Rule for Index {
    const DECLARATION: Declaration = Declaration { takes_table: true, by_cell: true, ..Declaration::named("index") };
    type Score = u64;

    fn start(Setting { n, classes, table, .. }: Setting, _: &mut Rng) -> Result<Self> {
        let (rows, count) = (table[0] as usize, classes.count());
        ensure!(
            rows == 1 || rows == count || (rows > count && classes.list().is_some()),
            "IndexPolicy has scores for {rows} classes, but the nodes are in {count}{}",
            if count == 1 { "; give one row of scores, or give the nodes classes" } else { "" }
        );
        let (bytes, padded) = Default::default();
        let mut index = Self { table: table.clone(), classes: (rows > 1).then(|| classes.clone()), bytes, padded };
        if (2..=256).contains(&rows) && Self::depth(table) <= WIDTH as u64 && n <= 1 << 22 {
            index.bytes = collected((0..n).map(|node| classes.of(node) as u8))?;
            index.padded = collected((0..rows).map(|class| std::array::from_fn(|k| index.look_up(class, k as u64))))?;
        }
        Ok(index)
    }

    fn depth(table: &Table) -> u64 {
        table[1..table[0] as usize + 2].windows(2).map(|ends| ends[1] - ends[0]).max().unwrap_or(1)
    }

    #[inline(always)]
    fn score(&self, node: usize, budget: u64) -> u64 {
        if let Some(&class) = self.bytes.get(node) {
            return self.padded[usize::from(class)][budget.min(WIDTH as u64 - 1) as usize];
        }
        let table = &self.table[..];
        let Some(classes) = &self.classes else { return table[(budget + 3).min(table.len() as u64 - 1) as usize] };
        self.by_class(classes, node, budget)
    }

    #[inline(always)]
    fn bid(&self, node: usize, budget: u64) -> u64 {
        self.score(node, budget)
    }

    /// A budget with decimals counts by its whole part.
    #[inline(always)]
    fn rate(&self, offer: Offer, scene: &Scene) -> u64 {
        self.score(offer.node, (offer.budget / scene.funding.unit.amount).max(1))
    }

    fn add_node(&mut self, setting: Setting) {
        self.classes.iter_mut().for_each(|classes| classes.push(setting.classes.of(setting.n - 1) as u32));
    }
}
