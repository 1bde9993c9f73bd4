//! Compares an index with the target, and decides every step before any is taken.
//!
//! Whatever can be known to stand in the way is an error here, while the target is still whole.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use rustix::fs::{Access, FileType};

use super::apply::{ApplyOptions, Counts};
use super::contents::{Contents, Reuse};
use super::cursor::{Cursor, Name, Purpose, Root};
use super::error::{Result, TreeError};
use super::exclude::{Excludes, Own};
use super::journal::{Action, Step};
use super::status::{Attributes, Status, own_user};
use crate::disk::room;
use crate::tree::{Entries, Entry, Index, MAX_DEPTH, Node};

pub(super) struct Planner<'a> {
    options: &'a ApplyOptions,
    excludes: &'a Excludes,
    own: Own,
    contents: Contents<'a>,
    reuse: Option<Reuse<'a>>,
    entries: Entries<'a>,
    target: Cursor,
    probe: Probe,
    user: u32,
    counts: Counts,
    /// Entries of the index that are not just to be left alone.
    real_entries: u64,
    /// What staging will take: the sizes of blocks, bytes in whole blocks, and entries.
    block: u64,
    bytes: u64,
    inodes: u64,
}

/// A file and a directory on which to try out what the target's file system can hold.
struct Probe {
    file: File,
    directory: Root,
}

/// A removal, and what it removes.
struct Removal {
    step: Step,
    status: Status,
    /// Whether nothing inside has to stay.
    is_whole: bool,
}

impl<'a> Planner<'a> {
    pub fn new(
        (target, room): (&Root, &Root),
        (index, contents, reuse): (&'a Index, Contents<'a>, Option<Reuse<'a>>),
        (options, excludes): (&'a ApplyOptions, &'a Excludes),
    ) -> Result<Self> {
        room.cursor().create_directory(b"probes")?;
        let probe =
            Probe { file: room.cursor().create(b"probe")?, directory: room.child(b"probes")? };
        let space = target.cursor().call("look at", b"", |fd| rustix::fs::fstatvfs(fd))?;
        Ok(Self {
            options,
            excludes,
            own: Own::beneath(target.path(), options.spare.iter().chain(&options.backup_dir)),
            contents,
            reuse,
            entries: index.entries(),
            target: target.cursor(),
            probe,
            user: own_user(),
            counts: Counts::default(),
            real_entries: 0,
            block: space.f_frsize.max(1),
            bytes: 0,
            inodes: 0,
        })
    }

    pub fn plan(mut self) -> Result<(Vec<Step>, Counts)> {
        let is_sent = |path: &&PathBuf| {
            let entry = self.entries.find(path.iter().map(OsStrExt::as_bytes));
            entry.is_some_and(|entry| entry.node != Node::LeaveAlone)
        };
        if let Some(path) = self.own.paths().iter().find(is_sent) {
            return Err(TreeError::Reserved(self.target.path(b"").join(path)));
        }
        let steps = self.directory()?;
        let count = self.counts.deleted;
        if count > 0 && self.real_entries == 0 {
            return Err(TreeError::EmptySource);
        }
        if let Some(most) = self.options.max_delete.filter(|&most| count > most) {
            return Err(TreeError::TooManyDeletions { count, most });
        }
        self.check_room()?;
        Ok((steps, self.counts))
    }

    /// The steps for the directory that is current in both the index and the target.
    fn directory(&mut self) -> Result<Vec<Step>> {
        let mut present = self.target.list()?.into_iter().peekable();
        let (mut steps, mut strays, mut aliases) = (Vec::new(), Vec::new(), Vec::new());
        while let Some(entry) = self.entries.next_entry() {
            strays.extend(std::iter::from_fn(|| present.next_if(|name| **name < *entry.name)));
            let listed = present.next_if(|name| **name == *entry.name).is_some();
            if entry.node == Node::LeaveAlone {
                continue;
            }
            match self.target.find(entry.name)? {
                Some(status) if listed => self.update(&entry, &status, &mut steps)?,
                alias => {
                    aliases.extend(alias.map(|status| (steps.len(), status)));
                    self.counts.created += 1;
                    self.put(&entry, Action::Put { displaced: None }, &mut steps)?;
                }
            }
        }
        strays.extend(present);
        let mut removals = if self.options.delete { self.removals(strays)?.0 } else { Vec::new() };
        for (number, alias) in aliases {
            // The name leads to an entry that is listed otherwise, as after a change of case.
            let is_it = |removal: &Removal| removal.is_whole && removal.status.inode == alias.inode;
            let found = removals
                .iter()
                .position(is_it)
                .filter(|_| alias.is_directory() || alias.links == 1);
            let found =
                found.ok_or_else(|| TreeError::Collision(self.target.path(&steps[number].name)))?;
            steps[number].action =
                Action::Put { displaced: Some(Box::new(removals.swap_remove(found).step)) };
        }
        steps.extend(removals.into_iter().map(|removal| removal.step));
        if steps.iter().any(|step| !matches!(step.action, Action::Adjust(_) | Action::Visit(..))) {
            self.check_writable()?;
        }
        Ok(steps)
    }

    /// The steps for an entry whose name the target has.
    fn update(&mut self, entry: &Entry, status: &Status, steps: &mut Vec<Step>) -> Result<()> {
        let (name, wanted) = (entry.name, Attributes::of(entry));
        let is_directory = matches!(entry.node, Node::Directory { .. });
        if is_directory && status.is_directory() {
            self.real_entries += 1;
            self.target.enter_for(name, Purpose::Read)?;
            let inner = self.directory()?;
            self.target.leave();
            let lacking = if self.may_adjust(status) {
                self.lacking(wanted, status)
            } else {
                Attributes::default()
            };
            self.counts.changed += u64::from(lacking.mode.is_some());
            if !inner.is_empty() || !lacking.is_empty() {
                steps.push(Step::new(name, Action::Visit(wanted, inner)));
            }
            return Ok(());
        }
        let action = if status.is_directory() {
            Action::Put { displaced: Some(Box::new(self.make_way(name, status)?)) }
        } else if is_directory {
            Action::Put { displaced: Some(Box::new(Step::new(name, Action::Remove))) }
        } else if self.has_content(entry, status)? {
            match self.lacking(wanted, status) {
                lacking if lacking.is_empty() => {
                    self.real_entries += 1;
                    return Ok(());
                }
                // Another name of a hard link may lie outside the target, and must not change.
                lacking if status.links == 1 && self.may_adjust(status) => Action::Adjust(lacking),
                _ => Action::Replace,
            }
        } else {
            Action::Replace
        };
        self.counts.changed += 1;
        if let Action::Adjust(_) = action {
            self.real_entries += 1;
            steps.push(Step::new(name, action));
            return Ok(());
        }
        self.put(entry, action, steps)
    }

    fn has_content(&mut self, entry: &Entry, status: &Status) -> Result<bool> {
        match (entry.node, status.kind) {
            (Node::Link { target }, FileType::Symlink) => {
                Ok(self.target.read_link(entry.name).is_ok_and(|old| old == target))
            }
            (Node::File { size, .. }, FileType::RegularFile) if size == status.size => {
                let content = self.content(size);
                if self.reuse.is_some_and(|reuse| reuse.vouches_for(&content, status)) {
                    return Ok(true);
                }
                match self.target.open(entry.name) {
                    Ok(file) => self.contents.equal(content, &file),
                    Err(error) if error.is_shortage() => Err(error),
                    Err(_) => Ok(false),
                }
            }
            _ => Ok(false),
        }
    }

    /// Where the file that was read last from the index lies in the string.
    fn content(&self, size: u64) -> Range<u64> {
        self.entries.content_offset() - size..self.entries.content_offset()
    }

    fn may_adjust(&self, status: &Status) -> bool {
        self.user == 0 || self.user == status.owner
    }

    /// The attributes that an entry lacks, although its file system could hold them.
    fn lacking(&self, wanted: Attributes, status: &Status) -> Attributes {
        let lacking = wanted.lacking_in(status);
        if lacking.is_empty() {
            return lacking;
        }
        let probe = if status.is_directory() {
            self.probe.directory.as_fd()
        } else {
            self.probe.file.as_fd()
        };
        match lacking.give(probe).and_then(|taken| Ok((taken, Status::of(probe)?))) {
            // The probe says nothing about another file system that is mounted in the target.
            Ok((taken, stored)) if stored.inode.0 == status.inode.0 => {
                let differs = stored.attributes().lacking_in(status);
                Attributes {
                    mode: differs.mode.and(taken.mode),
                    time: differs.time.and(taken.time),
                }
            }
            _ => lacking,
        }
    }

    /// Adds the step that puts a staged entry in place, and counts all that it holds.
    fn put(&mut self, entry: &Entry, action: Action, steps: &mut Vec<Step>) -> Result<()> {
        steps.push(Step::new(entry.name, action));
        if let Node::Directory { .. } = entry.node {
            // A directory can be moved only while it is writable.
            steps.push(Step::new(entry.name, Action::Visit(Attributes::of(entry), Vec::new())));
        }
        self.count_staged(entry)
    }

    fn count_staged(&mut self, entry: &Entry) -> Result<()> {
        let bytes = match entry.node {
            Node::File { size, .. } => self.contents.data_size(self.content(size))?,
            Node::Directory { .. } => {
                while let Some(inner) = self.entries.next_entry() {
                    self.counts.created += u64::from(inner.node != Node::LeaveAlone);
                    self.count_staged(&inner)?;
                }
                1
            }
            Node::Link { .. } => 0,
            Node::LeaveAlone => return Ok(()),
        };
        self.bytes = self.bytes.saturating_add(bytes.next_multiple_of(self.block));
        self.inodes += 1;
        self.real_entries += 1;
        Ok(())
    }

    /// The step that removes a directory whose name is now a file's or a link's.
    fn make_way(&mut self, name: &[u8], status: &Status) -> Result<Step> {
        let may_delete = self.options.delete || self.options.backup_dir.is_some();
        let removal = self.removal(name, status)?;
        let is_empty = removal.step.action == Action::Clear(Vec::new());
        if removal.is_whole && (may_delete || is_empty) {
            Ok(removal.step)
        } else {
            Err(TreeError::InTheWay(self.target.path(name)))
        }
    }

    /// The removals of those `names` that need not stay, and whether that is all of them.
    fn removals(&mut self, names: Vec<Name>) -> Result<(Vec<Removal>, bool)> {
        let (mut removals, mut all) = (Vec::new(), true);
        for name in names {
            let Some(status) = self.target.find(&name)? else { continue };
            if self.own.covers(&self.target, &name)
                || self.excludes.cover(&self.target, &name, status.is_directory())
            {
                all = false;
                continue;
            }
            let removal = self.removal(&name, &status)?;
            self.counts.deleted += u64::from(removal.is_whole);
            all &= removal.is_whole;
            if removal.is_whole || removal.step.action != Action::Clear(Vec::new()) {
                removals.push(removal);
            }
        }
        Ok((removals, all))
    }

    fn removal(&mut self, name: &[u8], status: &Status) -> Result<Removal> {
        let (action, is_whole) = if !status.is_directory() {
            (Action::Remove, true)
        } else if self.target.depth() == MAX_DEPTH {
            (Action::Clear(Vec::new()), false)
        } else {
            self.target.enter_for(name, Purpose::Read)?;
            let (inner, all) = self.removals(self.target.list()?)?;
            if !inner.is_empty() {
                self.check_writable()?;
            }
            self.target.leave();
            (Action::Clear(inner.into_iter().map(|removal| removal.step).collect()), all)
        };
        Ok(Removal { step: Step::new(name, action), status: *status, is_whole })
    }

    fn check_writable(&self) -> Result<()> {
        let is_ours = self.target.status(b".")?.owner == self.user;
        let access = |fd: BorrowedFd| match rustix::fs::accessat(
            fd,
            ".",
            Access::WRITE_OK,
            rustix::fs::AtFlags::EACCESS,
        ) {
            Err(rustix::io::Errno::ACCESS) if is_ours => Ok(()),
            other => other,
        };
        self.target.call("write to", b"", access)
    }

    fn check_room(&self) -> Result<()> {
        self.target.call("update", b"", |fd| {
            room::check(&self.target.path(b""), self.bytes)?;
            let (space, needed) = (rustix::fs::fstatvfs(fd)?, self.inodes);
            // A total of zero means that the file system does not count them.
            if space.f_files > 0 && needed > space.f_favail {
                let why = format!(
                    "no space left: {needed} inodes are needed, and {} are free",
                    space.f_favail
                );
                return Err(io::Error::new(ErrorKind::StorageFull, why));
            }
            Ok(())
        })
    }
}
