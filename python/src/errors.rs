//! Converts our errors to Python's exceptions, whose classes are in `_errors.py`.

use std::{error::Error as _, io};

use pyo3::prelude::*;
use sufflux::{Error, ErrorKind, internal::EXISTS};

pub fn exception(py: Python, error: &Error) -> PyErr {
    let kind = format!("{:?}", error.kind()).to_lowercase();
    let arguments = (kind, error.to_string(), error_number(error));
    match py.import("sufflux._errors").and_then(|module| module.call_method1("make", arguments)) {
        Ok(exception) => PyErr::from_value(exception),
        Err(other) => other,
    }
}

pub fn misuse(py: Python, message: impl Into<String>) -> PyErr {
    exception(py, &Error::new(ErrorKind::Usage, message))
}

/// The `errno`, if a file is the cause of `error`.
fn error_number(error: &Error) -> Option<i32> {
    if error.kind() == ErrorKind::Output && error.to_string().ends_with(EXISTS) {
        return Some(libc::EEXIST);
    }
    error.source()?.downcast_ref::<io::Error>()?.raw_os_error()
}

pub trait OrRaise<T> {
    fn or_raise(self, py: Python) -> PyResult<T>;
}

impl<T> OrRaise<T> for Result<T, Error> {
    fn or_raise(self, py: Python) -> PyResult<T> {
        self.map_err(|error| exception(py, &error))
    }
}
