//! What the built-in policies declare about themselves.

use pyo3::prelude::*;
use pyo3::types::PyDict;
use refillmatch_core::policy::{BuiltIn, Chain};

/// The fields of each declaration that Python asks for.
#[pyfunction]
pub fn declarations(py: Python<'_>) -> PyResult<Vec<Bound<'_, PyDict>>> {
    let declarations = BuiltIn::ALL.iter().map(|policy| {
        let (declared, fields) = (policy.declaration(), PyDict::new(py));
        let chain = declared.chain.map(|chain| match chain {
            Chain::Greedy => "greedy",
            Chain::Balance => "balance",
        });
        fields.set_item("name", declared.name)?;
        fields.set_item("takes_table", declared.takes_table)?;
        fields.set_item("needs_caps", declared.needs_caps)?;
        fields.set_item("bytes_per_node", declared.bytes_per_node)?;
        fields.set_item("chain", chain)?;
        fields.set_item("compared_by_default", declared.compared_by_default)?;
        Ok(fields)
    });
    declarations.collect()
}
