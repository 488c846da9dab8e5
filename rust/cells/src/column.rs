//! Columns of text, laid out as Arrow's `large_string` is. An empty cell has no bytes.

use refillmatch_core::Result;
use refillmatch_core::memory::reserve;

/// This many rows show how large the columns will be.
pub(crate) const SAMPLE: usize = 1 << 14;

/// Cell `i` is `text[offsets[i]..offsets[i + 1]]`.
#[derive(Clone, Debug)]
pub struct Column {
    pub offsets: Vec<i64>,
    pub text: Vec<u8>,
}

/// A borrowed [`Column`].
#[derive(Clone, Copy)]
pub struct Cells<'a> {
    pub offsets: &'a [i64],
    pub text: &'a [u8],
}

impl Default for Column {
    fn default() -> Self {
        Self { offsets: vec![0], text: Vec::new() }
    }
}

impl Column {
    pub(crate) fn len(&self) -> usize {
        self.offsets.len() - 1
    }

    #[inline]
    pub(crate) fn get(&self, i: usize) -> &[u8] {
        &self.text[self.offsets[i] as usize..self.offsets[i + 1] as usize]
    }

    #[inline]
    pub(crate) fn push(&mut self, cell: &[u8]) -> Result<()> {
        reserve(&mut self.text, cell.len())?;
        self.text.extend_from_slice(cell);
        push(&mut self.offsets, self.text.len() as i64)
    }

    /// Makes room, if there is memory, to become `growth` times as large. Moving a block that has grown
    /// breaks up its huge pages.
    pub(crate) fn expect(&mut self, growth: f64) {
        let _ = self.text.try_reserve_exact((1.1 * growth * self.text.len() as f64) as usize);
        let _ = self.offsets.try_reserve_exact((1.1 * growth * self.offsets.len() as f64) as usize);
    }

    /// Adds empty cells, or drops the last ones, until there are `rows`.
    #[inline]
    pub(crate) fn fit(&mut self, rows: usize) -> Result<()> {
        while self.len() < rows {
            self.push(b"")?;
        }
        self.offsets.truncate(rows + 1);
        self.text.truncate(self.offsets[rows] as usize);
        Ok(())
    }

    #[cfg(test)]
    pub(crate) fn strings(&self) -> Vec<&str> {
        (0..self.len()).map(|i| str::from_utf8(self.get(i)).unwrap()).collect()
    }
}

impl<'a> Cells<'a> {
    pub(crate) fn iter(self) -> impl ExactSizeIterator<Item = &'a [u8]> {
        self.offsets.windows(2).map(|ends| &self.text[ends[0] as usize..ends[1] as usize])
    }
}

#[inline]
pub(crate) fn push<T>(items: &mut Vec<T>, item: T) -> Result<()> {
    reserve(items, 1)?;
    items.push(item);
    Ok(())
}

/// Without the spaces around it, nor the byte-order mark that joined files leave behind.
#[inline(always)]
pub(crate) fn trim(cell: &[u8]) -> &[u8] {
    if let [b'!'..=b'~', .., b'!'..=b'~'] = cell { cell } else { trim_closely(cell) }
}

fn trim_closely(cell: &[u8]) -> &[u8] {
    match cell.trim_ascii() {
        cell @ ([0x80..=0xff, ..] | [.., 0x80..=0xff]) => str::from_utf8(cell)
            .map_or(cell, |text| text.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}').as_bytes()),
        cell => cell,
    }
}

/// Where the first of `bytes` stands. Cells are too short for a call to a vector search to pay, so this
/// looks at one word at a time.
#[inline(always)]
pub(crate) fn find<const N: usize>(text: &[u8], bytes: [u8; N]) -> Option<usize> {
    const ONES: u64 = u64::MAX / 255;
    let (words, rest) = text.as_chunks::<8>();
    for (i, word) in words.iter().enumerate() {
        // The lowest bit that is set marks the first byte that is equal.
        let differences = bytes.map(|byte| u64::from_le_bytes(*word) ^ (ONES * u64::from(byte)));
        if let found @ 1.. = differences.iter().fold(0, |all, d| all | (d.wrapping_sub(ONES) & !d & (ONES << 7))) {
            return Some(8 * i + found.trailing_zeros() as usize / 8);
        }
    }
    rest.iter().position(|b| bytes.iter().any(|byte| byte == b)).map(|i| 8 * words.len() + i)
}
