//! From Python's arguments to Rust's: keywords, buffers, paths and keys.

use std::fmt::Display;
use std::path::{Path, PathBuf};

use pyo3::exceptions::{PyOverflowError, PyTypeError};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::{PyBytes, PyDict, PyMemoryView, PyString};
use shinglecast::station::{self, keys};
use shinglecast::{Bytes, PublicKey, ReceiveOptions, Serial, SharedKey, SigningKey, Version};

use crate::errors::Failure;

/// Keyword arguments, of which each is taken once. `None` stands for the default.
pub struct Options<'py>(Bound<'py, PyDict>);

pub type Any<'py> = Bound<'py, PyAny>;

impl<'py> Options<'py> {
    pub fn new(py: Python<'py>, given: Option<&Bound<'py, PyDict>>) -> PyResult<Self> {
        given.map_or(Ok(PyDict::new(py)), |given| given.copy()).map(Self)
    }

    pub fn take<T: FromPyObjectOwned<'py>>(&self, name: &str) -> PyResult<Option<T>> {
        let (py, value) = (self.0.py(), self.0.call_method1("pop", (name, None::<bool>))?);
        value.extract::<Option<T>>().map_err(|error| match error.into() {
            error if PyErr::is_instance_of::<PyOverflowError>(&error, py) => {
                Failure::option(format_args!("{name} is out of range")).into()
            }
            error => PyTypeError::new_err(format!("{name}: {}", error.value(py))),
        })
    }

    /// Changes `field`, if the option was given.
    pub fn set<T: FromPyObjectOwned<'py>>(&self, name: &str, field: &mut T) -> PyResult<()> {
        self.take(name).map(|value| value.into_iter().for_each(|value| *field = value))
    }

    /// The option as `check` makes it.
    pub fn checked<T: FromPyObjectOwned<'py>, U, E: Display>(
        &self,
        name: &str,
        check: impl FnOnce(T) -> Result<U, E>,
    ) -> PyResult<Option<U>> {
        Ok(self.take(name)?.map(check).transpose().map_err(Failure::option)?)
    }

    pub fn list(&self, name: &str) -> PyResult<Vec<Any<'py>>> {
        self.take(name).map(Option::unwrap_or_default)
    }

    /// Refuses any option that nobody has taken.
    pub fn finish(self) -> PyResult<()> {
        match self.0.keys().iter().next() {
            Some(name) => Err(PyTypeError::new_err(format!("{name} is not an option here"))),
            None => Ok(()),
        }
    }

    pub fn for_receiving(&self) -> PyResult<ReceiveOptions> {
        let mut options = ReceiveOptions::default();
        options.channel = self.checked("channel", |name: String| name.parse())?.unwrap_or_default();
        options.key = self.take::<Any>("key")?.as_ref().map(shared_key).transpose()?;
        options.other_keys =
            self.list("other_keys")?.iter().map(shared_key).collect::<PyResult<_>>()?;
        for trusted in self.list("trusted")? {
            let from_bytes =
                |bytes| Ok(vec![PublicKey::from_bytes(bytes).map_err(Failure::option)?]);
            options.trusted.extend(key(&trusted, |path| keys::read_public(path), from_bytes)?);
        }
        self.set("max_size", &mut options.max_size)?;
        options.newest = self.checked("newest", |(serial, digest): (u64, String)| {
            digest.parse().map(|digest| Version::new(Serial(serial), digest))
        })?;
        Ok(options)
    }
}

/// The path that a `str` or an `os.PathLike` names. Bytes are never one.
pub fn path(value: &Any) -> PyResult<Option<PathBuf>> {
    let is_path = value.is_instance_of::<PyString>() || value.hasattr("__fspath__")?;
    is_path.then(|| value.extract()).transpose()
}

/// The bytes of any buffer. Only one that could change meanwhile is copied.
pub fn buffer(value: &Any) -> PyResult<Bytes> {
    let frozen = match value.is_instance_of::<PyBytes>() {
        true => value.clone(),
        false => PyMemoryView::from(value)?.call_method0("tobytes")?,
    };
    Ok(Bytes::from_owner(frozen.extract::<PyBackedBytes>()?))
}

pub fn shared_key(value: &Any) -> PyResult<SharedKey> {
    key(value, |path| keys::read_shared(path), |bytes| Ok(SharedKey::from_bytes(bytes)))
}

pub fn signing_key(value: &Any) -> PyResult<SigningKey> {
    key(value, |path| keys::read_signing(path), |bytes| Ok(SigningKey::from_bytes(bytes)))
}

fn key<T>(
    value: &Any,
    read: impl FnOnce(&Path) -> Result<T, station::Error>,
    from_bytes: impl FnOnce([u8; 32]) -> Result<T, Failure>,
) -> PyResult<T> {
    if let Some(path) = path(value)? {
        return Ok(read(&path).map_err(Failure::from)?);
    }
    let bytes = buffer(value)?[..].try_into().map_err(|_| Failure::option("a key has 32 bytes"))?;
    Ok(from_bytes(bytes)?)
}
