//! Scans a directory that is looked at again and again, but only when it may have changed.

use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::event::Observer;
use crate::mirror::{self, Hints, Scan, ScanOptions, TreeError};
use crate::tree::is_reserved;

/// Hints miss some changes, so a scan is trusted for no longer than this...
const TRUSTED_FOR: Duration = Duration::from_secs(30);
/// ...or than this many times as long as it took, which keeps the scans to a hundredth of a core.
const SCAN_REST: u32 = 100;

pub struct Lookout {
    hints: Arc<Hints>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// The last scan, and until when it is trusted.
    last: Option<(Arc<Scan>, Instant)>,
    has_told_of_gap: bool,
}

impl Lookout {
    pub fn new() -> Self {
        Self { hints: Arc::new(Hints::new()), state: Mutex::default() }
    }

    pub fn scan(
        &self,
        path: &Path,
        options: &ScanOptions,
        observer: &Observer,
    ) -> Result<Arc<Scan>, TreeError> {
        let (mut state, began) = (self.state(), Instant::now());
        let is_own = |name: &[u8]| {
            let names = options.spare.iter().filter_map(|own| own.file_name());
            is_reserved(name) || names.into_iter().any(|own| own.as_encoded_bytes() == name)
        };
        let has_news = self.hints.take_news(is_own);
        let is_alike = |scan: &Scan| {
            scan.index().has_times() == options.times
                && scan.index().exclude_patterns() == options.excludes.patterns()
                && scan.is_of(path)
        };
        state.last.take_if(|(scan, until)| has_news || began >= *until || !is_alike(scan));
        if let Some((scan, _)) = &state.last {
            return Ok(Arc::clone(scan));
        }
        let options = ScanOptions { hints: Some(Arc::clone(&self.hints)), ..options.clone() };
        let scan = Arc::new(mirror::scan(path, &options)?);
        state.last =
            Some((Arc::clone(&scan), began + TRUSTED_FOR.max(began.elapsed() * SCAN_REST)));
        if let Some(gap) = self.hints.gap()
            && !std::mem::replace(&mut state.has_told_of_gap, true)
        {
            observer.note(format_args!(
                "scanning {} for changes again and again: {gap}",
                path.display()
            ));
        }
        Ok(scan)
    }

    /// Has the next scan made afresh, because the last has proved wrong.
    pub fn distrust(&self) {
        self.state().last = None;
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
