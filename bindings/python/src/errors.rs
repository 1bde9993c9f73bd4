//! The exceptions. Each is an `Error`, and where one fits also a built-in exception.

use std::fmt::Display;

use pyo3::exceptions::{PyException, PyOSError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyType};
use shinglecast::station::{self, ErrorKind};
use shinglecast::{PatchError, SendError};

/// A failure that can cross threads, and becomes an exception when it reaches Python.
pub struct Failure(&'static str, String);

const OPTION: &str = "OptionError";
const STORAGE: &str = "StorageError";
const INCOMPLETE: &str = "IncompleteError";

pub fn add_to(module: &Bound<'_, PyModule>) -> PyResult<()> {
    let py = module.py();
    let define = |name: &str, bases: Vec<Bound<'_, PyAny>>, doc: &str| {
        let fields = PyDict::new(py);
        fields.set_item("__module__", "shinglecast")?;
        fields.set_item("__doc__", doc)?;
        let bases = pyo3::types::PyTuple::new(py, bases)?;
        module.add(name, py.get_type::<PyType>().call1((name, bases, fields))?)
    };
    define("Error", vec![py.get_type::<PyException>().into_any()], "Any failure of shinglecast.")?;
    let error = module.getattr("Error")?;
    let also =
        |other: Bound<'_, PyType>| vec![error.clone(), other.unbind().into_bound(py).into_any()];
    define(
        OPTION,
        also(py.get_type::<PyValueError>()),
        "A value is out of range, or options clash.",
    )?;
    define(STORAGE, also(py.get_type::<PyOSError>()), "A file or a stream cannot be used.")?;
    define(INCOMPLETE, vec![error.clone()], "The packets ended before the file was whole.")
}

impl Failure {
    pub fn option(cause: impl Display) -> Self {
        Self(OPTION, cause.to_string())
    }

    pub fn storage(cause: impl Display) -> Self {
        Self(STORAGE, cause.to_string())
    }
}

impl From<Failure> for PyErr {
    fn from(Failure(class, message): Failure) -> Self {
        Python::attach(|py| {
            let made =
                py.import("shinglecast").and_then(|module| module.call_method1(class, (message,)));
            made.map_or_else(|error| error, Self::from_value)
        })
    }
}

impl From<SendError> for Failure {
    fn from(error: SendError) -> Self {
        Self(
            if matches!(error, SendError::Storage(_)) { STORAGE } else { OPTION },
            error.to_string(),
        )
    }
}

impl From<PatchError> for Failure {
    fn from(error: PatchError) -> Self {
        Self(
            if matches!(error, PatchError::Limit(_)) { OPTION } else { STORAGE },
            error.to_string(),
        )
    }
}

impl From<station::Error> for Failure {
    fn from(error: station::Error) -> Self {
        let class = match error.kind() {
            ErrorKind::Usage => OPTION,
            ErrorKind::Early => INCOMPLETE,
            _ => STORAGE,
        };
        Self(class, error.to_string())
    }
}
