//! Stored instances, and the calls that play on one.

use std::sync::Arc;

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use pyo3::types::PyList;
use refillmatch_core::classes::Classes;
use refillmatch_core::clock::Schedule;
use refillmatch_core::compare::Source;
use refillmatch_core::instance::{self, Graph};
use refillmatch_core::ledger::{self, Events, Periodic};
use refillmatch_core::random::{Purpose, Seed};
use refillmatch_core::{optimum, replay};

use crate::call::detached;
use crate::convert::{self, Accounts, Any, Array};

/// From a period, or from a list of calendar runs `(first, step, count)`.
pub fn schedule(value: &Any) -> PyResult<Schedule> {
    if !value.is_instance_of::<PyList>() {
        return convert::time(value).map(Schedule::Every);
    }
    Ok(Schedule::calendar(&value.extract::<Vec<_>>()?))
}

#[pyclass(frozen, module = "refillmatch._core")]
pub struct Funding(pub Arc<ledger::Funding>);

#[pymethods]
impl Funding {
    #[new]
    fn new(
        n: usize,
        initial: Any,
        cap: Any,
        classes: Option<Any>,
        schedules: Vec<Any>,
        periodic: Vec<(Any, Any)>,
        events: Option<(Any, Any, Any)>,
    ) -> PyResult<Self> {
        let layer = |(schedule, amount): &(Any, Any)| {
            Ok(Periodic { schedule: convert::per_node(schedule)?, amount: convert::per_node(amount)? })
        };
        let events = match events {
            None => Events::none(),
            Some((times, nodes, amounts)) => Events {
                times: convert::times(&times)?,
                nodes: convert::vector(&nodes)?,
                amounts: convert::per_node(&amounts)?,
            },
        };
        Ok(Self(Arc::new(ledger::Funding {
            n,
            initial: convert::per_node(&initial)?,
            cap: convert::per_node(&cap)?,
            classes: classes.as_ref().map(convert::vector).transpose()?.map_or_else(Classes::one, Classes::listed),
            schedules: schedules.iter().map(schedule).collect::<PyResult<_>>()?,
            periodic: periodic.iter().map(layer).collect::<PyResult<_>>()?,
            events,
        })))
    }
}

#[pyclass(frozen, module = "refillmatch._core")]
pub struct Instance(pub instance::Instance);

#[pymethods]
impl Instance {
    #[new]
    fn new(
        py: Python<'_>,
        offsets: PyReadonlyArray1<i64>,
        nodes: PyReadonlyArray1<u32>,
        times: Option<Any>,
        funding: &Funding,
    ) -> PyResult<Self> {
        let (offsets, nodes) = (offsets.as_slice()?, nodes.as_slice()?);
        let times = times.as_ref().map(convert::times).transpose()?.map(Arc::new);
        let funding = Arc::clone(&funding.0);
        detached(py, None, |watch| {
            let graph = Graph::from_rows(offsets, nodes, funding.n, watch)?;
            let instance = instance::Instance { graph, times, funding };
            instance.check(watch)?;
            Ok(Self(instance))
        })
    }

    /// The numbers of arrivals and of edges.
    fn size(&self) -> (usize, usize) {
        (self.0.graph.arrivals(), self.0.graph.nodes().len())
    }

    fn offsets<'py>(&self, py: Python<'py>) -> Array<'py, u32> {
        PyArray1::from_slice(py, self.0.graph.offsets())
    }

    fn nodes<'py>(&self, py: Python<'py>) -> Array<'py, u32> {
        PyArray1::from_slice(py, self.0.graph.nodes())
    }

    fn replay<'py>(
        &self,
        py: Python<'py>,
        policy: Any,
        random_ties: bool,
        key: [u64; 4],
    ) -> PyResult<(Array<'py, i64>, Accounts<'py>)> {
        let (policy, ties) = (convert::policy(&policy)?, convert::ties(random_ties));
        let rng = Seed(key).stream(0, Purpose::Policy);
        let outcome = detached(py, None, |watch| replay::replay(&self.0, &policy, ties, rng, watch))?;
        Ok((outcome.assignment.into_pyarray(py), convert::accounts(py, outcome.totals)))
    }

    /// The assignment, its accounts and the cut.
    fn optimum<'py>(&self, py: Python<'py>) -> PyResult<(Array<'py, i64>, Accounts<'py>, Array<'py, bool>)> {
        let (totals, best) = detached(py, None, |watch| {
            let best = optimum::solve(&self.0, watch)?;
            Ok((replay::verify(&self.0, &best.assignment, watch)?, best))
        })?;
        Ok((best.assignment.into_pyarray(py), convert::accounts(py, totals), best.cut.into_pyarray(py)))
    }

    fn cut_capacity(&self, py: Python<'_>, cut: PyReadonlyArray1<bool>) -> PyResult<u64> {
        let cut = cut.as_slice()?;
        detached(py, None, |watch| optimum::cut_capacity(&self.0, cut, watch))
    }

    fn history<'py>(
        &self,
        py: Python<'py>,
        assignment: PyReadonlyArray1<i64>,
        arrivals: Vec<usize>,
        nodes: Vec<u32>,
    ) -> PyResult<Array<'py, u64>> {
        let assignment = assignment.as_slice()?;
        Ok(detached(py, None, |watch| replay::history(&self.0, assignment, &arrivals, &nodes, watch))?.into_pyarray(py))
    }

    fn draw_rows(&self, py: Python<'_>, horizon: usize, key: [u64; 4], replicate: u64) -> PyResult<Self> {
        let rng = Seed(key).stream(replicate, Purpose::Arrivals);
        detached(py, None, |watch| {
            let instance = Source::Rows(&self.0, horizon).draw(rng, watch)?.into_owned();
            instance.check(watch)?;
            Ok(Self(instance))
        })
    }

    fn verify<'py>(&self, py: Python<'py>, assignment: PyReadonlyArray1<i64>) -> PyResult<Accounts<'py>> {
        let assignment = assignment.as_slice()?;
        Ok(convert::accounts(py, detached(py, None, |watch| replay::verify(&self.0, assignment, watch))?))
    }
}
