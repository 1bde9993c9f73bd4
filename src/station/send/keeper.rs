//! `--keep`: stores each version that goes on the air, and makes patches from those before it.
//!
//! Both happen on threads of their own, so that no version waits for them. Each thread goes on
//! with the newest version as soon as it can.

use std::sync::mpsc::{self, SyncSender};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;

use bytes::Bytes;

use super::News;
use super::recipe::Recipe;
use crate::identity::Digest;
use crate::report::units::Size;
use crate::report::{Context, Error, Result};
use crate::sender::{SendOptions, Sender};
use crate::station::event::Observer;
use crate::station::history::History;
use crate::station::patches::{Base, MAX_REACH};
use crate::station::shape;
use crate::storage::{Snapshot, Source, shared};

/// A version that has been sent.
#[derive(Clone)]
struct Sent {
    snapshot: Snapshot,
    options: SendOptions,
}

pub struct Keeper {
    offered: Option<Sent>,
    to_store: mpsc::Sender<Sent>,
    newest: Arc<Mutex<Option<Digest>>>,
}

struct Work {
    history: History,
    newest: Arc<Mutex<Option<Digest>>>,
    level: i32,
    observer: Observer,
    outbox: SyncSender<News>,
}

impl Keeper {
    /// None if the job keeps nothing. Its threads end when it is dropped.
    pub fn start(recipe: &Recipe, outbox: SyncSender<News>) -> Result<Option<Self>> {
        let Recipe { job, reader, records, .. } = recipe;
        if job.keep == 0 {
            return Ok(None);
        }
        let directory = records
            .as_ref()
            .ok_or_else(|| Error::usage("--keep needs --state here"))?
            .path("history");
        let history = History::open(directory, job.keep)?;
        let (newest, observer) = (Arc::default(), reader.observer.clone());
        let work = Arc::new(Work {
            history,
            newest: Arc::clone(&newest),
            level: job.shape.level,
            observer,
            outbox,
        });
        let ((to_store, storing), (to_patch, patching)) = (mpsc::channel(), mpsc::channel());
        let storer = Arc::clone(&work);
        let store = move || {
            for sent in storing.iter().filter(|sent| storer.store(sent)) {
                let _ = to_patch.send(sent);
            }
        };
        let patch = move || patching.iter().for_each(|sent| work.report(work.patch(&sent)));
        thread::Builder::new().spawn(store).cannot("start", "a thread")?;
        thread::Builder::new().spawn(patch).cannot("start", "a thread")?;
        Ok(Some(Self { offered: None, to_store, newest }))
    }

    /// Takes the next version. Work on it waits for [`begin`](Self::begin), so that no patch
    /// reaches the sending thread before its version does.
    pub fn offer(&mut self, snapshot: Snapshot, options: SendOptions) {
        *self.newest.lock().unwrap_or_else(PoisonError::into_inner) = Some(snapshot.digest());
        self.offered = Some(Sent { snapshot, options });
    }

    pub fn begin(&mut self) {
        if let Some(sent) = self.offered.take() {
            let _ = self.to_store.send(sent);
        }
    }
}

impl Work {
    /// Says whether patches to this version can be made.
    fn store(&self, Sent { snapshot, .. }: &Sent) -> bool {
        self.report(self.history.store(snapshot, snapshot.digest()));
        snapshot.size() <= MAX_REACH / 2
    }

    fn patch(&self, sent: &Sent) -> Result<()> {
        let (digest, mut held) = (sent.snapshot.digest(), None::<(Bytes, Sender)>);
        let is_current =
            || *self.newest.lock().unwrap_or_else(PoisonError::into_inner) == Some(digest);
        // The key makes no difference to the count of packets, and the receiver then needs none.
        let options = SendOptions { key: None, encrypt: false, ..sent.options.clone() };
        for kept in self.history.earlier(digest)?.iter().take_while(|_| is_current()) {
            let name = format!("version {:.12}", kept.digest);
            let old = match kept.load() {
                Ok(old) => old,
                Err(error) => {
                    self.report(Err(error));
                    continue;
                }
            };
            let (new, sender) = match &mut held {
                Some(held) => held,
                None => {
                    let new = sent.snapshot.to_bytes().cannot("read", "this version")?;
                    let copy = Snapshot::take(shared(new.clone()), |_, _| {})
                        .cannot("read", "this version")?;
                    held.insert((
                        new,
                        shape::sender("patches", &copy, options.clone(), &self.observer)?,
                    ))
                }
            };
            let patch = Base::new(&name, old.clone()).patch(new, self.level, &self.observer)?;
            // A side stream spends about a tenth of each packet on its header and manifest.
            let packets = (patch.size() * 9 / 8).div_ceil(options.packet_size.get() as u64) + 1;
            let by_shingles =
                shape::packets_needed(sender, Some(shared(old)), &options.workspace, packets)?;
            if by_shingles.is_none() && is_current() {
                let size = Size(patch.size());
                if self.outbox.send(News::Patch(digest, patch)).is_ok() {
                    self.observer
                        .note(format_args!("sending a patch of {size} for those who hold {name}"));
                }
            }
        }
        Ok(())
    }

    /// A version that has changed already is about to give way to another.
    fn report(&self, outcome: Result<()>) {
        if let Err(error) = outcome
            && !error.is_change()
        {
            self.observer.note(format_args!("{error}; carrying on without that patch"));
        }
    }
}
