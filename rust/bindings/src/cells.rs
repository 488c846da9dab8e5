//! Text to columns of cells. A column crosses as the two buffers of an Arrow `large_string` array.

use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::prelude::*;
use refillmatch_cells::delimited::{Reader, Shape};
use refillmatch_cells::ids::{self, Lists};
use refillmatch_cells::{Cells, Column, json};
use refillmatch_core::Error;

use crate::call::{detached, guarded};
use crate::convert::Array;

type Buffers<'py> = (Array<'py, i64>, Array<'py, u8>);

fn buffers(py: Python<'_>, Column { mut offsets, mut text }: Column) -> Buffers<'_> {
    offsets.shrink_to_fit();
    text.shrink_to_fit();
    (offsets.into_pyarray(py), text.into_pyarray(py))
}

/// The cells of the record at offset `at`, and the offset after it.
#[pyfunction]
pub fn split_record<'py>(py: Python<'py>, text: &[u8], delimiter: u8, at: usize) -> PyResult<(Buffers<'py>, usize)> {
    let mut reader = Reader::new(text, delimiter, at, 1);
    Ok((buffers(py, guarded(|| reader.cells())?), reader.at))
}

/// The kept columns of the records from `start`, an offset and its line. Then each row's line, the blank
/// lines and the short rows. `widths` is the fewest and the most cells.
#[pyfunction]
pub fn split_rows<'py>(
    py: Python<'py>,
    text: &[u8],
    delimiter: u8,
    start: (usize, u32),
    keep: Vec<usize>,
    widths: (usize, usize),
    comments: bool,
) -> PyResult<(Vec<Buffers<'py>>, [Array<'py, u32>; 3])> {
    let shape = Shape { keep: &keep, needed: widths.0, width: widths.1, comments };
    let rows = detached(py, None, |watch| Reader::new(text, delimiter, start.0, start.1).rows(&shape, watch))?;
    let columns = rows.columns.into_iter().map(|column| buffers(py, column)).collect();
    Ok((columns, [rows.lines, rows.blank, rows.short].map(|numbers| numbers.into_pyarray(py))))
}

/// The wanted columns, each with whether it holds lists; each row's line; and the names of all fields.
#[pyfunction]
#[expect(clippy::type_complexity, reason = "one flat call from Python")]
pub fn split_json<'py>(
    py: Python<'py>,
    text: &[u8],
    wanted: Vec<(String, char)>,
    limit: usize,
) -> PyResult<(Vec<(Buffers<'py>, bool)>, Array<'py, u32>, Vec<String>)> {
    let rows = detached(py, None, |watch| {
        json::rows(str::from_utf8(text).map_err(|error| Error::Invalid(error.to_string()))?, &wanted, limit, watch)
    })?;
    let columns = rows.columns.into_iter().map(|column| buffers(py, column)).zip(rows.listed).collect();
    Ok((columns, rows.lines.into_pyarray(py), rows.names))
}

/// Where each cell's codes start, the codes, and the distinct ids. `lists` has the marks, and whether a
/// printed list may lack quotes.
#[pyfunction]
pub fn number_ids<'py>(
    py: Python<'py>,
    offsets: PyReadonlyArray1<i64>,
    text: PyReadonlyArray1<u8>,
    lists: Option<(Vec<String>, bool)>,
) -> PyResult<(Array<'py, i64>, Array<'py, u32>, Buffers<'py>)> {
    let cells = Cells { offsets: offsets.as_slice()?, text: text.as_slice()? };
    let lists = lists.map(|(marks, unquoted)| Lists { marks: marks.into_iter().map(Vec::from).collect(), unquoted });
    let ids = detached(py, None, |watch| ids::number(cells, lists.as_ref(), watch))?;
    Ok((ids.offsets.into_pyarray(py), ids.codes.into_pyarray(py), buffers(py, ids.distinct)))
}
