//! Converts a call's keywords to the fields of the structs of arguments. The type of a field picks the conversion,
//! and an exception names the keyword that is wrong.

use std::{ffi::OsString, path::PathBuf, str::FromStr};

use pyo3::{
    exceptions::{PyOverflowError, PyTypeError},
    prelude::*,
    types::{PyBytes, PyDict, PyString},
};
use sufflux::{
    Compress, InputFormat, Keep, OutputFormat, Sampler,
    internal::{
        self, FromKeywords, Rate, Separator, Size,
        names::{self, Names},
    },
};

use super::errors::misuse;

pub struct Keywords<'py>(pub Bound<'py, PyDict>);

type Value<'py> = Bound<'py, PyAny>;

impl internal::Keywords for Keywords<'_> {
    type Error = PyErr;
}

impl Keywords<'_> {
    /// Fills a struct of arguments.
    pub fn read<T: FromKeywords<Self>>(&self) -> PyResult<T> {
        T::from_keywords(self, "")
    }

    /// Converts the keyword `name`, unless it is `None` or the call has no such keyword.
    fn convert<T>(
        &self,
        name: &str,
        convert: impl FnOnce(&Value) -> PyResult<T>,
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
}

/// A type that one Python value converts to. `name` is the value's keyword, for messages.
trait FromValue: Sized {
    fn from_value(name: &str, value: &Value) -> PyResult<Self>;
}

macro_rules! from_value {
    (|$name:pat_param, $value:ident| { $($type:ty => $conversion:expr,)* }) => {$(
        impl FromValue for $type {
            fn from_value($name: &str, $value: &Value) -> PyResult<Self> {
                $conversion
            }
        }
    )*};
}

from_value!(|_, value| {
    bool => value.extract(),
    f64 => value.extract(),
    u64 => value.extract(),
    usize => value.extract(),
    String => value.extract(),
    PathBuf => path(value),
    Separator => if value.eq("none")? { Ok(Self::None) } else { value.extract().map(Self::Token) },
});

from_value!(|name, value| {
    Size => parsed(name, value).unwrap_or_else(|| value.extract().map(Self)),
    Rate => parsed(name, value).unwrap_or_else(|| value.extract().map(Self)),
    Compress => choice(name, value, names::CODINGS),
    InputFormat => choice(name, value, names::INPUT_FORMATS),
    Keep => choice(name, value, names::KEPT_COPIES),
    OutputFormat => choice(name, value, names::OUTPUT_FORMATS),
    Sampler => choice(name, value, names::SAMPLERS),
});

pub fn path(value: &Value) -> PyResult<PathBuf> {
    let text = value.py().import("os")?.call_method1("fsdecode", (value,))?;
    text.extract::<OsString>().map(PathBuf::from)
}

/// Parses `value` as its flag does, if it is a string.
fn parsed<T: FromStr<Err = &'static str>>(name: &str, value: &Value) -> Option<PyResult<T>> {
    let text = value.cast::<PyString>().ok()?.to_string_lossy();
    Some(text.parse().map_err(|cause| misuse(value.py(), format!("{name} is {text:?}: {cause}"))))
}

fn choice<T: Copy>(name: &str, value: &Value, choices: Names<T>) -> PyResult<T> {
    let given: String = value.extract()?;
    let choice = choices.iter().find(|(known, _)| *known == given).map(|&(_, choice)| choice);
    choice.ok_or_else(|| {
        let known = Vec::from_iter(choices.iter().map(|&(known, _)| known)).join(", ");
        misuse(value.py(), format!("{name} is one of {known}, and not {given:?}"))
    })
}

impl<T: FromValue> FromKeywords<Keywords<'_>> for Option<T> {
    fn from_keywords(keywords: &Keywords, name: &str) -> PyResult<Self> {
        keywords.convert(name, |value| T::from_value(name, value))
    }
}

/// A flag that can be repeated takes one string or path, or any number of them in an iterable.
impl<T: FromValue> FromKeywords<Keywords<'_>> for Vec<T> {
    fn from_keywords(keywords: &Keywords, name: &str) -> PyResult<Self> {
        let all = keywords.convert(name, |value| {
            let is_one = value.is_instance_of::<PyString>()
                || value.is_instance_of::<PyBytes>()
                || value.hasattr("__fspath__")?;
            if is_one {
                Ok(vec![T::from_value(name, value)?])
            } else {
                value.try_iter()?.map(|item| T::from_value(name, &item?)).collect()
            }
        })?;
        Ok(all.unwrap_or_default())
    }
}

impl FromKeywords<Keywords<'_>> for PathBuf {
    fn from_keywords(keywords: &Keywords, name: &str) -> PyResult<Self> {
        keywords
            .convert(name, path)?
            .ok_or_else(|| PyTypeError::new_err(format!("{name} cannot be None")))
    }
}

/// For these types, `None` stands for the default.
macro_rules! none_is_default {
    ($($type:ty),*) => {$(
        impl FromKeywords<Keywords<'_>> for $type {
            fn from_keywords(keywords: &Keywords, name: &str) -> PyResult<Self> {
                Option::from_keywords(keywords, name).map(Option::unwrap_or_default)
            }
        }
    )*};
}

none_is_default!(bool, u64, Compress, InputFormat, Keep);
