//! Calls on the Erdős–Rényi model.

use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;
use refillmatch_core::clock::Times;
use refillmatch_core::engine::{self, Engine, Job, Simd};
use refillmatch_core::random::{Purpose, Seed};

use crate::call::{detached, raise};
use crate::convert::{self, Any, Array};
use crate::instance::Instance;

/// The instruction sets that this processor has, from the narrowest.
#[pyfunction]
pub fn instruction_sets() -> Vec<&'static str> {
    Simd::available().into_iter().map(Simd::name).collect()
}

/// How the `counts` engine runs this model.
#[pyfunction]
pub fn count_method(model: Any) -> PyResult<&'static str> {
    Ok(engine::count_method(&convert::model(&model)?))
}

#[pyfunction]
#[expect(clippy::too_many_arguments, reason = "one flat call from Python")]
pub fn simulate<'py>(
    model: Any<'py>,
    policy: Any,
    engine: &str,
    simd: &str,
    key: [u64; 4],
    stops: Vec<u64>,
    replicates: (u64, usize),
    threads: usize,
    progress: Option<Py<PyAny>>,
) -> PyResult<Array<'py, i64>> {
    let py = model.py();
    let job = Job { model: convert::model(&model)?, policy: convert::policy(&policy)?, seed: Seed(key), stops };
    let engine = Simd::named(simd).and_then(|simd| Engine::named(engine, simd)).map_err(raise)?;
    let table = detached(py, progress, |watch| engine::simulate(&job, engine, replicates, threads, watch))?;
    Ok(table.into_pyarray(py))
}

/// One replicate as an instance, with the times and nodes of its refills.
#[pyfunction]
pub fn sample<'py>(
    model: Any<'py>,
    key: [u64; 4],
    replicate: u64,
) -> PyResult<(Instance, Array<'py, i64>, Array<'py, u32>)> {
    let (py, model) = (model.py(), convert::model(&model)?);
    let rng = Seed(key).stream(replicate, Purpose::Arrivals);
    let instance = detached(py, None, |watch| model.sample(rng, watch))?;
    let events = &instance.funding.events;
    let times = PyArray1::from_slice(py, if let Times::Whole(times) = &events.times { times } else { &[] });
    let nodes = PyArray1::from_slice(py, &events.nodes);
    Ok((Instance(instance), times, nodes))
}
