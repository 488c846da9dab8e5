//! What the built-in policies declare about themselves.

use numpy::IntoPyArray;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use refillmatch_core::policy::BuiltIn;

use crate::call::guarded;
use crate::convert::{self, Any, Array};

/// The fields of each declaration that Python asks for.
#[pyfunction]
pub fn declarations(py: Python<'_>) -> PyResult<Vec<Bound<'_, PyDict>>> {
    let declarations = BuiltIn::ALL.iter().map(|policy| {
        let (declared, fields) = (policy.declaration(), PyDict::new(py));
        fields.set_item("name", declared.name)?;
        fields.set_item("takes_table", declared.takes_table)?;
        fields.set_item("needs_caps", declared.needs_caps)?;
        fields.set_item("needs_unit_costs", declared.needs_unit_costs)?;
        fields.set_item("for_values", declared.for_values)?;
        fields.set_item("bytes_per_node", declared.bytes_per_node)?;
        fields.set_item("by_cell", declared.by_cell)?;
        fields.set_item("random_order", declared.random_order)?;
        fields.set_item("compared_by_default", declared.compared_by_default)?;
        Ok(fields)
    });
    declarations.collect()
}

/// Numbers from 1 in the order of a policy's scores for these classes and positive budgets.
#[pyfunction]
pub fn cell_ranks<'py>(policy: Any<'py>, caps: Vec<u64>, classes: Any, budgets: Any) -> PyResult<Array<'py, u64>> {
    let cells: Vec<_> = convert::vector(&classes)?.into_iter().zip(convert::vector(&budgets)?).collect();
    let (py, policy) = (policy.py(), convert::policy(&policy)?);
    Ok(guarded(|| policy.ranks(&caps, &cells))?.into_pyarray(py))
}
