//! `sufflux._native`, the extension module of the Python package. It converts arguments and results, and calls
//! the crate `sufflux`. The signatures, the docstrings and all use of NumPy are in `python/sufflux`.

#![cfg(feature = "extension")]

mod background;
mod errors;
mod index;
mod jobs;
mod keywords;

use std::ffi::OsString;

use pyo3::prelude::*;

/// Runs the command line. It takes the process over, so Python must not have started a thread.
#[pyfunction]
fn run_command(arguments: Vec<OsString>) -> u8 {
    sufflux::internal::run_command(arguments)
}

#[pymodule]
fn _native(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<index::NativeIndex>()?;
    module.add_function(wrap_pyfunction!(run_command, module)?)?;
    module.add_function(wrap_pyfunction!(jobs::build, module)?)?;
    module.add_function(wrap_pyfunction!(jobs::verify, module)?)?;
    module.add_function(wrap_pyfunction!(jobs::plan, module)?)?;
    module.add_function(wrap_pyfunction!(jobs::dups, module)?)
}
