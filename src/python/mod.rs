//! `sufflux._native`, the extension module under the Python package in `python/`. That has the signatures,
//! the docstrings and NumPy, and this the calls of the API.

mod background;
mod errors;
mod index;
mod jobs;
mod keywords;

use std::ffi::OsString;

use pyo3::prelude::*;

/// The command. It takes the process over, so that must have started no thread.
#[pyfunction]
fn run_command(arguments: Vec<OsString>) -> u8 {
    crate::cli::run_with(arguments)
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
