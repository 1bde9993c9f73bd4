//! A directory, which is made the mirror of the sender's.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use super::{Effect, Site, Target, Update, altered_by_check};
use crate::disk::{self, Hold, Records, hold, room};
use crate::identity::{Digest, Serial, Version};
use crate::mirror::{
    self, ApplyOptions, Counts, DigestCache, Excludes, Overlap, Scan, ScanOptions, Staged,
    TreeError,
};
use crate::report::{Context, Result};
use crate::station::event::{Changes, Warnings};
use crate::station::input::tree_failure;
use crate::station::receive::gate::Gate;
use crate::station::receive::live::Inventory;
use crate::station::sweep::Sweep;
use crate::storage::Source;
use crate::wire::StreamInfo;

/// The record of the sender's patterns. Only a scan with those can be the base of its patches.
const EXCLUDES: &str = "excludes";

pub struct TreeTarget {
    path: PathBuf,
    /// The scan that was last given as a source.
    held: Option<Arc<Scan>>,
    /// Whether a killed run had staged an update, but not begun it.
    was_abandoned: bool,
    warnings: Warnings,
    /// The same with digests, once a live tree has asked for them.
    inventory: Option<Arc<Inventory>>,
    cache: Option<(DigestCache, Sweep)>,
}

impl TreeTarget {
    pub fn new(out: &Path) -> Self {
        Self {
            path: out.to_owned(),
            held: None,
            was_abandoned: false,
            warnings: Warnings::default(),
            inventory: None,
            cache: None,
        }
    }

    fn scan(&self, site: &Site) -> Result<Option<Arc<Scan>>> {
        let input = self.path.is_dir().then(|| site.opener.open(&self.path)).transpose()?;
        Ok(input.and_then(|input| input.scan().cloned()))
    }

    /// The hold lets a signal end the process only once the staged files are gone or in place.
    fn stage(&self, site: &Site, update: &Update) -> Result<(Hold, Staged)> {
        let (job, observer) = (site.job, &site.opener.observer);
        let options = ApplyOptions {
            delete: job.delete,
            max_delete: job.max_delete,
            backup_dir: job.backup_dir.clone(),
            spare: job.own_files(),
        };
        let reuse = self.held.as_deref().map(|scan| Overlap { scan, stretches: &update.reused });
        let _task = observer.task(format_args!("writing {}", self.path.display()), 0);
        let staged = hold::despite_signals(|| {
            let hold = Hold::new();
            let staged = match update.assembly {
                Some(tree) => {
                    let overlap = tree
                        .own
                        .as_ref()
                        .map(|own| Overlap { scan: &own.scan, stretches: &tree.reused });
                    mirror::stage_pieces(
                        &self.path,
                        tree.catalog.index.clone(),
                        &tree.string,
                        &options,
                        overlap,
                    )
                }
                None => mirror::stage(&self.path, update.content, &options, reuse),
            };
            match staged {
                // Perhaps it was given up for a signal.
                Err(error) => hold::check_ending().map(|()| Err(error)),
                Ok(staged) => Ok(Ok((hold, staged))),
            }
        });
        staged.cannot("write", self.path.display())?.map_err(tree_failure)
    }

    fn cache(&mut self, site: &Site) -> &mut DigestCache {
        let open = || (DigestCache::open(site.cache.clone()), Sweep::new(Instant::now()));
        &mut self.cache.get_or_insert_with(open).0
    }

    fn update(&mut self, site: &mut Site, update: &Update, gate: &mut Gate) -> Result<Effect> {
        let (version, is_new) = (update.version, !self.path.exists());
        // Bound in this order, the staged files are dropped before the hold is.
        let (_hold, staged) = self.stage(site, update)?;
        self.warnings.renew(staged.warnings(), &site.opener.observer);
        let Counts { created, changed, deleted } = staged.counts();
        let changes = is_new || staged.counts() != Counts::default();
        if changes && gate.examines() {
            let view = staged.view().map_err(tree_failure)?;
            let options = ScanOptions { times: true, lenient: true, ..ScanOptions::default() };
            let stamp =
                || mirror::scan(&view, &options).map(|scan| scan.stamp()).map_err(tree_failure);
            let before = stamp()?;
            gate.examine(&view, version)?;
            if stamp()? != before {
                return Err(altered_by_check(version));
            }
        }
        gate.admit(version, changes)?;
        if *staged.excludes() != site.opener.tree.excludes {
            let text: String =
                staged.excludes().patterns().iter().flat_map(|pattern| [pattern, "\0"]).collect();
            // Without the record, the next run only hears more.
            let _ = gate.records().map(|records| records.record(EXCLUDES).set_text(&text));
            site.opener.tree.excludes = staged.excludes().clone();
        }
        let commit = || staged.commit(&write_note(version)).map_err(tree_failure);
        if changes { gate.armed(version, commit) } else { commit() }?;
        Ok(Effect {
            changed: changes,
            changes: Some(Changes { created, changed, deleted }),
            bytes_written: None,
        })
    }
}

impl Target for TreeTarget {
    fn recover(&mut self, site: &mut Site, records: Option<&Records>) -> Result<Option<Version>> {
        if let Some(record) = records.map(|records| records.record(EXCLUDES)) {
            let text =
                record.tidy().and_then(|()| record.text()).ok().flatten().unwrap_or_default();
            let patterns: Vec<String> = text.split_terminator('\0').map(String::from).collect();
            site.opener.tree.excludes = Excludes::new(&patterns).unwrap_or_default();
        }
        self.was_abandoned = mirror::is_interrupted(&self.path);
        let _hold = Hold::new();
        match mirror::recover(&self.path) {
            Ok(Some(applied)) => {
                site.opener.observer.note(format_args!(
                    "finished an interrupted update of {}",
                    self.path.display()
                ));
                Ok(read_note(&applied.note))
            }
            Ok(None) => Ok(None),
            Err(error @ TreeError::Abandoned(_)) => {
                site.opener.observer.note(error);
                Ok(None)
            }
            Err(error) => Err(tree_failure(error)),
        }
    }

    fn holding(&mut self, site: &Site) -> Result<Option<Arc<dyn Source>>> {
        (self.held, self.inventory) = (None, None);
        self.held = self.scan(site)?;
        // The sweep needs it, and just now the files that were written are still in memory.
        if self.cache.is_some() {
            let _ = self.inventory(site);
        }
        Ok(self.held.clone().map(|scan| scan as _))
    }

    fn holds(&self, _: &Site, _: Version) -> bool {
        self.path.is_dir() && !self.was_abandoned
    }

    fn has_changed(&self, site: &Site) -> bool {
        self.scan(site).ok().flatten().map(|scan| scan.stamp())
            != self.held.as_ref().map(|scan| scan.stamp())
    }

    fn check(&self, _: &Site, stream: &StreamInfo) -> Result<()> {
        // Which files change is not known yet, but the growth is.
        let growth =
            stream.data_size.saturating_sub(self.held.as_ref().map_or(0, |scan| scan.size()));
        let place = if self.path.is_dir() { &self.path } else { disk::directory(&self.path) };
        room::check(place, growth).cannot("write", self.path.display())
    }

    fn inventory(&mut self, site: &Site) -> std::io::Result<Option<Arc<Inventory>>> {
        if let (Some(scan), None) = (self.held.clone(), &self.inventory) {
            let _task =
                site.opener.observer.task(format_args!("reading {}", self.path.display()), 0);
            let known = self.cache(site).know(&scan)?;
            self.inventory =
                Some(Arc::new(Inventory::new(scan, known.into_iter().map(|file| file.digest))));
        }
        Ok(self.inventory.clone())
    }

    fn sweep(&mut self, now: Instant) -> bool {
        let Some(((cache, sweep), own)) = self.cache.as_mut().zip(self.inventory.as_ref()) else {
            return false;
        };
        sweep.step(cache, &own.scan, &own.catalog, now)
    }

    fn distrust(&mut self) {
        if let Some(((cache, _), own)) = self.cache.as_mut().zip(self.inventory.as_ref()) {
            own.wrong.get().into_iter().for_each(|&number| cache.forget(&own.scan, number));
        }
    }

    fn apply(&mut self, site: &mut Site, update: &Update, gate: &mut Gate) -> Result<Effect> {
        let outcome = self.update(site, update, gate);
        // Our own links and renames have moved change times, those for a vetoed version too.
        let truth = match (&outcome, update.assembly) {
            (Ok(effect), Some(tree)) if effect.changed => Some(&tree.catalog),
            (Err(_), Some(tree)) if gate.has_vetoed(update.version) => {
                tree.own.as_ref().map(|own| &own.catalog)
            }
            _ => None,
        };
        if let Some(catalog) = truth
            && let Ok(Some(scan)) = self.scan(site)
        {
            self.cache(site).adopt(&scan, catalog);
        }
        outcome
    }
}

fn write_note(version: Version) -> Vec<u8> {
    [&version.serial.0.to_le_bytes()[..], version.digest.as_bytes()].concat()
}

fn read_note(note: &[u8]) -> Option<Version> {
    let (serial, digest) = note.split_first_chunk()?;
    Some(Version::new(
        Serial(u64::from_le_bytes(*serial)),
        Digest::from_bytes(digest.try_into().ok()?),
    ))
}
