//! Runs core work without the GIL, and turns whatever stops it into a Python exception.

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

use pyo3::exceptions::{PyMemoryError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use refillmatch_core::{Error, Result, Watch};

const CHECK_EVERY: Duration = Duration::from_millis(100);

thread_local! {
    /// The exception behind an [`Error::Stopped`]. Python code runs on the calling thread alone.
    static CAUSE: RefCell<Option<PyErr>> = const { RefCell::new(None) };
}

/// Carries a Python exception through the core.
pub fn stop(cause: PyErr) -> Error {
    CAUSE.set(Some(cause));
    Error::Stopped
}

pub fn raise(error: Error) -> PyErr {
    match error {
        Error::Invalid(cause) => PyValueError::new_err(cause),
        Error::Memory(_) => PyMemoryError::new_err(error.to_string()),
        Error::Stopped => CAUSE.take().unwrap_or_else(|| PyRuntimeError::new_err("stopped")),
    }
}

/// Runs `work`. A panic is a bug, and becomes an ordinary exception that says so.
pub fn guarded<T>(work: impl FnOnce() -> Result<T>) -> PyResult<T> {
    match catch_unwind(AssertUnwindSafe(work)) {
        Ok(result) => result.map_err(raise),
        Err(_) => Err(PyRuntimeError::new_err("internal error in refillmatch; please report it")),
    }
}

/// Runs `work` without the GIL. About ten times a second it checks signals and tells `progress`,
/// if given, how much is done.
pub fn detached<T: Send>(
    py: Python<'_>,
    progress: Option<Py<PyAny>>,
    work: impl FnOnce(&mut Watch) -> Result<T> + Send,
) -> PyResult<T> {
    let check = |py: Python<'_>, done: u128| {
        py.check_signals()?;
        progress.as_ref().map_or(Ok(()), |report| report.call1(py, (done,)).map(drop))
    };
    py.detach(|| {
        let (mut done, mut checked) = (0, Instant::now());
        let mut watch = Watch::new(|more| {
            done += more;
            if checked.elapsed() < CHECK_EVERY {
                return true;
            }
            let outcome = Python::attach(|py| check(py, done));
            checked = Instant::now();
            outcome.map_err(stop).is_ok()
        });
        guarded(|| work(&mut watch))
    })
}
