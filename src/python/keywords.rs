//! A call's arguments by their names. An exception names the one that is wrong.

use std::{ffi::OsString, path::PathBuf};

use pyo3::{
    exceptions::{PyOverflowError, PyTypeError},
    prelude::*,
    types::{PyBytes, PyDict, PyString},
};

use super::errors::misuse;
use crate::api::command::{
    names::{Names, Separator},
    size,
};

pub struct Keywords<'py>(pub Bound<'py, PyDict>);

type Value<'py> = Bound<'py, PyAny>;

pub fn path(value: &Value) -> PyResult<PathBuf> {
    let text = value.py().import("os")?.call_method1("fsdecode", (value,))?;
    text.extract::<OsString>().map(PathBuf::from)
}

fn plain<'py, T: FromPyObjectOwned<'py>>(value: &Value<'py>) -> PyResult<T> {
    value.extract().map_err(Into::into)
}

impl<'py> Keywords<'py> {
    /// There is none if it is `None`, or the call has no such argument.
    fn convert<T>(
        &self,
        name: &str,
        convert: impl FnOnce(&Value<'py>) -> PyResult<T>,
    ) -> PyResult<Option<T>> {
        let py = self.0.py();
        let Some(value) = self.0.get_item(name)?.filter(|value| !value.is_none()) else {
            return Ok(None);
        };
        convert(&value).map(Some).map_err(|error| {
            if error.is_instance_of::<PyOverflowError>(py) {
                misuse(py, format!("{name} is out of range: {value}"))
            } else if error.is_instance_of::<PyTypeError>(py) {
                PyTypeError::new_err(format!("{name}: {}", error.value(py)))
            } else {
                error
            }
        })
    }

    pub fn get<T: FromPyObjectOwned<'py>>(&self, name: &str) -> PyResult<Option<T>> {
        self.convert(name, plain)
    }

    pub fn flag(&self, name: &str) -> PyResult<bool> {
        Ok(self.get(name)?.unwrap_or_default())
    }

    pub fn path(&self, name: &str) -> PyResult<Option<PathBuf>> {
        self.convert(name, path)
    }

    /// For an argument that has no default.
    pub fn required<T>(name: &str, value: Option<T>) -> PyResult<T> {
        value.ok_or_else(|| PyTypeError::new_err(format!("{name} cannot be None")))
    }

    /// One, or any number in an iterable.
    pub fn paths(&self, name: &str) -> PyResult<Vec<PathBuf>> {
        self.several(name, path)
    }

    pub fn strings(&self, name: &str) -> PyResult<Vec<String>> {
        self.several(name, plain)
    }

    fn several<T>(&self, name: &str, one: fn(&Value<'py>) -> PyResult<T>) -> PyResult<Vec<T>> {
        let all = self.convert(name, |value| {
            let is_one = value.is_instance_of::<PyString>()
                || value.is_instance_of::<PyBytes>()
                || value.hasattr("__fspath__")?;
            if is_one {
                Ok(vec![one(value)?])
            } else {
                value.try_iter()?.map(|item| one(&item?)).collect()
            }
        })?;
        Ok(all.unwrap_or_default())
    }

    pub fn choice<T: Copy>(&self, name: &str, names: Names<T>) -> PyResult<Option<T>> {
        let Some(given) = self.get::<String>(name)? else { return Ok(None) };
        let choice = names.iter().find(|(known, _)| *known == given).map(|&(_, value)| value);
        choice.map(Some).ok_or_else(|| {
            let known = Vec::from_iter(names.iter().map(|&(known, _)| known)).join(", ");
            misuse(self.0.py(), format!("{name} is one of {known}, and not {given:?}"))
        })
    }

    /// A number of bytes, or a size as a flag takes it.
    pub fn size(&self, name: &str) -> PyResult<Option<u64>> {
        self.number_or_text(name, size::parse)
    }

    pub fn rate(&self, name: &str) -> PyResult<Option<f64>> {
        self.number_or_text(name, size::parse_rate)
    }

    /// The id of a token, or `"none"`.
    pub fn separator(&self) -> PyResult<Option<Separator>> {
        self.convert("separator", |value| match value.eq("none")? {
            true => Ok(Separator::None),
            false => plain(value).map(Separator::Token),
        })
    }

    fn number_or_text<T: FromPyObjectOwned<'py>>(
        &self,
        name: &str,
        parse: fn(&str) -> Result<T, &'static str>,
    ) -> PyResult<Option<T>> {
        self.convert(name, |value| match value.cast::<PyString>() {
            Ok(text) => parse(text.to_str()?)
                .map_err(|cause| misuse(value.py(), format!("{name} is {text:?}: {cause}"))),
            Err(_) => plain(value),
        })
    }
}
