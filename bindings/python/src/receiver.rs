//! `Receiver`, for files in memory.

use std::sync::{Mutex, PoisonError};

use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict};
use shinglecast::{Bytes, HeldVersions, Intake, Refusal};

use crate::errors::Failure;
use crate::options::{Any, Options, buffer, path};

/// Rebuilds a file from any packets of its stream, and from `old`: a buffer, or a file's path.
#[pyclass(frozen, module = "shinglecast")]
pub struct Receiver(Mutex<shinglecast::Receiver>);

/// A whole file, whose digest has been checked.
#[pyclass(frozen, get_all, module = "shinglecast")]
pub struct Received {
    data: Py<PyBytes>,
    serial: u64,
    digest: String,
    way: String,
    packets_heard: u64,
    bytes_heard: u64,
    /// Whether a newer version was on the air all the while.
    is_held: bool,
}

#[pymethods]
impl Receiver {
    #[new]
    #[pyo3(signature = (old = None, **options))]
    fn new(
        py: Python<'_>,
        old: Option<&Any>,
        options: Option<&Bound<'_, PyDict>>,
    ) -> PyResult<Self> {
        let given = Options::new(py, options)?;
        let mut options = given.for_receiving()?;
        options.held = given.checked("held", held_versions)?.unwrap_or_default();
        given.finish()?;
        let old = match old.map(path).transpose()?.flatten() {
            Some(path) => py.detach(|| std::fs::read(&path)).map(Bytes::from).map_err(|error| {
                Failure::storage(format_args!("cannot read {}: {error}", path.display()))
            })?,
            None => old.map(buffer).transpose()?.unwrap_or_default(),
        };
        Ok(Self(Mutex::new(shinglecast::Receiver::new(old, options))))
    }

    /// Takes one packet, and says whether it may help. Any bytes are safe to push.
    fn push(&self, packet: &Any) -> PyResult<bool> {
        let bytes = buffer(packet)?;
        Ok(self.detached(packet.py(), |receiver| receiver.push(&bytes)) == Intake::Kept)
    }

    /// Takes one packet in place of `push`, and names what became of it: "kept", "surplus", or the
    /// reason for which it was refused.
    fn push_outcome(&self, packet: &Any) -> PyResult<&'static str> {
        let bytes = buffer(packet)?;
        Ok(name_of(self.detached(packet.py(), |receiver| receiver.push(&bytes))))
    }

    /// The file once it is whole, else None. Pass `now` when the link ends or falls silent.
    #[pyo3(signature = (now = false))]
    fn solve(&self, py: Python<'_>, now: bool) -> Option<Received> {
        let file = self.detached(py, |one| if now { one.solve_now() } else { one.solve() })?;
        Some(Received {
            data: PyBytes::new(py, &file.data).unbind(),
            serial: file.version.serial.0,
            digest: file.version.digest.to_string(),
            way: file.way.to_string(),
            packets_heard: file.packets_heard,
            bytes_heard: file.bytes_heard,
            is_held: file.is_held,
        })
    }

    /// One line that says what was heard, or why it was refused.
    fn progress(&self, py: Python<'_>) -> String {
        self.detached(py, |receiver| receiver.progress().to_string())
    }
}

impl Receiver {
    /// Waiting for the lock while attached could hold up the thread that has it.
    fn detached<T: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&mut shinglecast::Receiver) -> T + Send,
    ) -> T {
        py.detach(|| work(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner)))
    }
}

fn held_versions(name: String) -> Result<HeldVersions, &'static str> {
    match name.as_str() {
        "build_on" => Ok(HeldVersions::BuildOn),
        "if_newer" => Ok(HeldVersions::IfNewer),
        "from_nothing" => Ok(HeldVersions::FromNothing),
        _ => Err(r#"held must be "build_on", "if_newer" or "from_nothing""#),
    }
}

fn name_of(intake: Intake) -> &'static str {
    match intake {
        Intake::Kept => "kept",
        Intake::Surplus => "surplus",
        Intake::Refused(Refusal::Junk) => "junk",
        Intake::Refused(Refusal::BadTag) => "bad_tag",
        Intake::Refused(Refusal::UnknownVersion(_)) => "unknown_version",
        Intake::Refused(Refusal::OtherChannel) => "other_channel",
        Intake::Refused(Refusal::BadManifest) => "bad_manifest",
        Intake::Refused(Refusal::TooLarge { .. }) => "too_large",
        Intake::Refused(Refusal::Unsigned) => "unsigned",
        Intake::Refused(Refusal::Untrusted) => "untrusted",
        Intake::Refused(Refusal::Stale { .. }) => "stale",
        Intake::Refused(Refusal::WrongKind { .. }) => "wrong_kind",
        Intake::Refused(Refusal::NeedsUpgrade(_)) => "needs_upgrade",
        _ => "refused",
    }
}
