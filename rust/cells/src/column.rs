//! Columns of text, laid out as Arrow's `large_string` is. An empty cell has no bytes.

use refillmatch_core::Result;
use refillmatch_core::memory::reserve;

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
#[inline]
pub(crate) fn trim(cell: &[u8]) -> &[u8] {
    match cell.trim_ascii() {
        cell @ ([0x80..=0xff, ..] | [.., 0x80..=0xff]) => str::from_utf8(cell)
            .map_or(cell, |text| text.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}').as_bytes()),
        cell => cell,
    }
}
