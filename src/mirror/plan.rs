//! Compares an index with the target, and decides every step before any is taken.
//!
//! Whatever can be known to stand in the way is an error here, while the target is still whole.

use std::collections::{HashMap, HashSet};
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::os::fd::BorrowedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use rustix::fs::{Access, FileType};
use rustix::io::Errno;

use super::contents::{Contents, Overlap};
use super::cursor::{Cursor, Name, Purpose, Root};
use super::donors::{Donor, Donors};
use super::error::{Result, TreeError, cannot};
use super::exclude::Excludes;
use super::faithful;
use super::journal::{Action, Step};
use super::links::{Leader, Links};
use super::own::Own;
use super::probe::Probe;
use super::status::{Attributes, SET_ID, Status, own_user};
use super::terms::{ApplyOptions, Change, Counts, Item, Skipped};
use crate::disk::{room, sqlite};
use crate::report::cause;
use crate::tree::metadata::{LinkGroup, Metadata};
use crate::tree::{Entries, Entry, Index, MAX_DEPTH, Node};

pub(super) struct Plan {
    pub steps: Vec<Step>,
    pub counts: Counts,
    pub skipped: Vec<Skipped>,
    /// The files that can be linked and not written, by where their content begins in the string.
    pub donors: HashMap<u64, Donor>,
    /// Whether metadata is applied, and the files that stay and may get further names.
    pub is_faithful: bool,
    pub leaders: HashMap<LinkGroup, Leader>,
    pub items: Vec<Item>,
    /// Where in the string the files lie that are to be staged.
    pub contents: Vec<Range<u64>>,
    /// The replaced files that need no backup.
    pub grown: HashSet<PathBuf>,
}

/// The tree that the target is to become.
pub(super) struct Wanted<'a> {
    pub index: &'a Index,
    pub contents: Contents<'a>,
    pub excludes: &'a Excludes,
    pub overlap: Option<Overlap<'a>>,
}

pub(super) struct Planner<'a> {
    options: &'a ApplyOptions,
    excludes: &'a Excludes,
    own: Own,
    contents: Contents<'a>,
    overlap: Option<Overlap<'a>>,
    entries: Entries<'a>,
    target: Cursor,
    probe: Probe,
    user: u32,
    counts: Counts,
    skipped: Vec<Skipped>,
    has_times: bool,
    donors: Donors,
    /// The new files, each of which may find a donor once all removals are known.
    new_files: Vec<(Range<u64>, Attributes, Option<Box<Metadata>>)>,
    /// The files with several names of which one is replaced already. Their successors share too.
    shared: HashSet<(u64, u64)>,
    block: u64,
    /// What staging will take.
    room: Room,
    /// What lands on other file systems inside the target, by device.
    elsewhere: HashMap<u64, (PathBuf, Room)>,
    /// What deletions give back, where they come first.
    freed: Room,
    is_faithful: bool,
    links: Links,
    items: Vec<Item>,
    staged: Vec<Range<u64>>,
    grown: HashSet<PathBuf>,
}

/// Bytes in whole blocks, and entries.
#[derive(Clone, Copy, Default)]
struct Room {
    bytes: u64,
    inodes: u64,
}

impl Room {
    fn check(self, directory: &std::path::Path) -> io::Result<()> {
        room::check(directory, self.bytes)?;
        let (space, needed) = (rustix::fs::statvfs(directory)?, self.inodes);
        // A total of zero means that the file system does not count them.
        if space.f_files > 0 && needed > space.f_favail {
            let why = format!(
                "no space left: {needed} inodes are needed, and {} are free",
                space.f_favail
            );
            return Err(io::Error::new(ErrorKind::StorageFull, why));
        }
        Ok(())
    }
}

/// Whether a root has nothing of its own. A disk that was just formatted has a `lost+found`.
fn is_empty(mut entries: Entries) -> bool {
    while let Some(entry) = entries.next_entry() {
        if entry.node != Node::LeaveAlone && entry.name != b"lost+found" {
            return false;
        }
        entries.pass(&entry);
    }
    true
}

/// A removal, and what it removes.
struct Removal {
    step: Step,
    status: Status,
    /// Whether nothing inside has to stay.
    is_whole: bool,
}

impl<'a> Planner<'a> {
    /// The `probe` lies on the file system of the `target`.
    pub fn new(
        target: &Root,
        probe: Probe,
        wanted: Wanted<'a>,
        options: &'a ApplyOptions,
    ) -> Result<Self> {
        let Wanted { index, contents, excludes, overlap } = wanted;
        let space = target.cursor().call("look at", b"", |fd| rustix::fs::fstatvfs(fd))?;
        Ok(Self {
            options,
            excludes,
            own: Own::beneath(target.path(), options.spare.iter().chain(&options.backup_dir)),
            contents,
            overlap,
            entries: index.entries(),
            target: target.cursor(),
            probe,
            user: own_user(),
            counts: Counts::default(),
            skipped: Vec::new(),
            block: space.f_frsize.max(1),
            has_times: index.has_times(),
            donors: Donors::default(),
            new_files: Vec::new(),
            shared: HashSet::new(),
            room: Room::default(),
            elsewhere: HashMap::new(),
            freed: Room::default(),
            is_faithful: options.faithful && !index.root_extra().is_empty(),
            links: Links::default(),
            items: Vec::new(),
            staged: Vec::new(),
            grown: HashSet::new(),
        })
    }

    /// With `checks_room` unset, the target may be a stand-in on another file system.
    pub fn plan(mut self, checks_room: bool) -> Result<Plan> {
        let is_sent = |path: &&PathBuf| {
            let entry = self.entries.find(path.iter().map(OsStrExt::as_bytes));
            entry.is_some_and(|entry| entry.node != Node::LeaveAlone)
        };
        if let Some(path) = self.own.paths().iter().find(is_sent) {
            return Err(TreeError::Reserved(self.target.path(b"").join(path)));
        }
        let is_empty = is_empty(self.entries);
        let steps = self.directory()?;
        let count = self.counts.deleted;
        if count > 0 && is_empty {
            return Err(TreeError::EmptySource);
        }
        if let Some(most) = self.options.max_delete.filter(|&most| count > most) {
            return Err(TreeError::TooManyDeletions { count, most });
        }
        let donors = self.match_donors()?;
        self.room.bytes = self.room.bytes.saturating_sub(self.freed.bytes);
        self.room.inodes = self.room.inodes.saturating_sub(self.freed.inodes);
        checks_room.then(|| self.check_room()).transpose()?;
        let Self { counts, skipped, is_faithful, links, items, staged: contents, grown, .. } = self;
        Ok(Plan {
            steps,
            counts,
            skipped,
            donors,
            is_faithful,
            leaders: links.kept(),
            items,
            contents,
            grown,
        })
    }

    /// Counts a `change` to the entry at `path` within the current directory.
    fn note(&mut self, change: Change, path: &[u8]) {
        *match change {
            Change::Created => &mut self.counts.created,
            Change::Changed => &mut self.counts.changed,
            Change::Deleted => &mut self.counts.deleted,
        } += 1;
        if self.options.itemizes {
            self.items.push(Item { change, path: self.target.relative(path) });
        }
    }

    /// What `entry` is to have beside its content, where metadata is applied.
    fn metadata(&self, entry: &Entry) -> Option<Metadata> {
        self.is_faithful.then(|| faithful::wanted(entry))
    }

    fn is_left_alone(&self, entry: &Entry) -> bool {
        entry.node == Node::LeaveAlone && self.metadata(entry).is_none_or(|it| it.special.is_none())
    }

    /// Finds the new files that are only renamed, and so need no room.
    fn match_donors(&mut self) -> Result<HashMap<u64, Donor>> {
        let (mut matched, device) = (HashMap::new(), self.target.status(b".")?.inode.0);
        self.donors.sort();
        for (content, wanted, metadata) in std::mem::take(&mut self.new_files) {
            let suits = |Donor { path, status }: &Donor| {
                if status.inode.0 != device
                    || !wanted.lacking_in(status).is_empty()
                    || status.mode & SET_ID != 0
                    || metadata.as_ref().is_some_and(|it| {
                        status.links > 1
                            || !self.target.beside(path).is_ok_and(|(folder, name)| {
                                faithful::has(&folder, name, status, it)
                            })
                    })
                {
                    return Ok(false);
                } else if self.overlap.is_some_and(|overlap| overlap.vouches_for(&content, status))
                {
                    return Ok(true);
                }
                let file = self.target.beside(path).and_then(|(folder, name)| folder.open(name));
                file.map_or(Ok(false), |file| self.contents.equal(content.clone(), &file))
            };
            if let Some(donor) =
                self.donors.take(content.end - content.start, wanted.time, suits)?
            {
                let bytes = self.contents.data_size(content.clone())?.next_multiple_of(self.block);
                self.room.bytes = self.room.bytes.saturating_sub(bytes);
                matched.insert(content.start, donor);
            }
        }
        Ok(matched)
    }

    /// The steps for the directory that is current in both the index and the target.
    fn directory(&mut self) -> Result<Vec<Step>> {
        let mut present = self.target.list()?.into_iter().peekable();
        let (mut steps, mut strays, mut aliases) = (Vec::new(), Vec::new(), Vec::new());
        while let Some(entry) = self.entries.next_entry() {
            strays.extend(std::iter::from_fn(|| present.next_if(|name| **name < *entry.name)));
            let listed = present.next_if(|name| **name == *entry.name).is_some();
            if self.is_left_alone(&entry) {
                continue;
            }
            match self.target.find(entry.name)? {
                Some(status) if listed => self.update(&entry, &status, &mut steps)?,
                alias => {
                    aliases.extend(alias.map(|status| (steps.len(), status)));
                    self.note(Change::Created, entry.name);
                    self.put(&entry, Action::Put { displaced: None }, &mut steps)?;
                }
            }
        }
        strays.extend(present);
        let companions = self.companions(&strays, &steps);
        let mut removals = if self.options.delete { self.removals(strays)?.0 } else { Vec::new() };
        let stays = |name: &&Name| removals.iter().all(|removal| removal.step.name != **name);
        if let Some(name) = companions.iter().find(stays) {
            return Err(TreeError::Companion(self.target.path(name)));
        }
        if !aliases.is_empty() {
            removals = self.displace(&mut steps, &aliases, removals)?;
        }
        steps.extend(removals.into_iter().map(|removal| removal.step));
        if steps.iter().any(|step| !matches!(step.action, Action::Adjust(_) | Action::Visit(..))) {
            self.check_writable()?;
        }
        Ok(steps)
    }

    /// Those of `strays` that SQLite would apply to a database which one of the `steps` brings.
    fn companions(&self, strays: &[Name], steps: &[Step]) -> Vec<Name> {
        let is_written = |database: &[u8]| {
            let step = steps.binary_search_by(|step| step.name[..].cmp(database));
            step.is_ok_and(|at| matches!(steps[at].action, Action::Put { .. } | Action::Replace))
        };
        let is_companion = |name: &&Name| {
            sqlite::database_of(name, || self.target.open(name).ok()).is_some_and(is_written)
        };
        strays.iter().filter(is_companion).cloned().collect()
    }

    /// Makes way for new names that lead to an entry which is listed otherwise, as after a change of
    /// case. Each must stand for one of the `removals`. Returns the others.
    fn displace(
        &self,
        steps: &mut [Step],
        aliases: &[(usize, Status)],
        removals: Vec<Removal>,
    ) -> Result<Vec<Removal>> {
        // The inode tells by any rule of the file system's, but FUSE may make one up for each name.
        let folded = |name: &[u8]| String::from_utf8_lossy(name).to_lowercase();
        let (mut by_inode, mut by_name) = (HashMap::new(), HashMap::new());
        for (number, Removal { step, status, .. }) in removals.iter().enumerate() {
            by_name.insert(folded(&step.name), number);
            if status.is_directory() || status.links == 1 {
                by_inode.insert(status.inode, number);
            }
        }
        let mut removals: Vec<Option<Removal>> = removals.into_iter().map(Some).collect();
        for (number, alias) in aliases {
            let Step { name, action } = &mut steps[*number];
            let found = by_inode.get(&alias.inode).or_else(|| by_name.get(&folded(name)));
            let removal =
                found.and_then(|&found| removals[found].take()).filter(|removal| removal.is_whole);
            let removal = removal.ok_or_else(|| TreeError::Collision(self.target.path(name)))?;
            *action = Action::Put { displaced: Some(Box::new(removal.step)) };
        }
        Ok(removals.into_iter().flatten().collect())
    }

    /// The steps for an entry whose name the target has.
    fn update(&mut self, entry: &Entry, status: &Status, steps: &mut Vec<Step>) -> Result<()> {
        let (name, wanted) = (entry.name, Attributes::of(entry));
        let is_directory = matches!(entry.node, Node::Directory { .. });
        let is_same_link = matches!(entry.node, Node::Link { .. })
            && self.own.is_on_way(&self.target, name)
            && self.has_content(entry, status)?;
        if self.own.is_on_way(&self.target, name) && !is_same_link {
            return Err(TreeError::Reserved(self.target.path(name)));
        }
        if is_directory && status.is_directory() {
            self.target.enter_for(name, Purpose::Read)?;
            let inner = self.directory()?;
            self.target.leave();
            let metadata = self.metadata(entry);
            // Its metadata is given after all steps, and its mode must go with its ACL.
            let wanted = Attributes { mode: wanted.mode.filter(|_| metadata.is_none()), ..wanted };
            let lacking = if self.may_adjust(status) {
                self.probe.lacking(wanted, status)
            } else {
                Attributes::default()
            };
            if lacking.mode.is_some()
                || metadata.is_some_and(|it| !faithful::has(&self.target, name, status, &it))
            {
                self.note(Change::Changed, name);
            }
            if !inner.is_empty() || !lacking.is_empty() {
                steps.push(Step::new(name, Action::Visit(wanted, inner)));
            }
            return Ok(());
        }
        let action = if status.is_directory() {
            Action::Put { displaced: Some(Box::new(self.make_way(name, status)?)) }
        } else if is_directory {
            Action::Put { displaced: Some(Box::new(Step::new(name, Action::Remove))) }
        } else if let Some(metadata) = self.metadata(entry) {
            let is_right = (metadata.special.is_some() || self.has_content(entry, status)?)
                && faithful::has(&self.target, name, status, &metadata);
            let lacking =
                self.probe.lacking(Attributes { mode: None, time: metadata.time }, status);
            let is_single =
                status.links == 1 && metadata.group.is_none() && metadata.special.is_none();
            match (is_right, lacking.is_empty()) {
                (true, true)
                    if self.links.keeps(metadata.group, self.target.relative(name), status) =>
                {
                    return Ok(());
                }
                (true, false) if is_single => Action::Adjust(lacking),
                _ => Action::Replace,
            }
        } else if self.has_content(entry, status)? {
            match self.probe.lacking(self.allowed(name, wanted, status)?, status) {
                lacking if lacking.is_empty() => return Ok(()),
                // Another name of a hard link may lie outside the target, and must not change.
                lacking if status.links == 1 && self.may_adjust(status) => Action::Adjust(lacking),
                // All its names in the target get one successor, which needs room only once.
                _ if status.links > 1 && !self.shared.insert(status.inode) => {
                    self.note(Change::Changed, name);
                    self.staged.extend(self.content_of(entry));
                    steps.push(Step::new(name, Action::Replace));
                    return Ok(());
                }
                _ => Action::Replace,
            }
        } else {
            Action::Replace
        };
        self.note(Change::Changed, name);
        if self.options.skips_appends && self.has_only_grown(entry, status)? {
            self.grown.insert(self.target.relative(name));
        }
        if let Action::Adjust(_) = action {
            steps.push(Step::new(name, action));
            return Ok(());
        }
        self.put(entry, action, steps)
    }

    /// Whether the target's file is the start of the longer one of `entry`.
    fn has_only_grown(&mut self, entry: &Entry, status: &Status) -> Result<bool> {
        let is_longer = |new: &Range<u64>| {
            status.kind == FileType::RegularFile && new.end - new.start > status.size
        };
        let Some(content) = self.content_of(entry).filter(is_longer) else { return Ok(false) };
        let start = content.start..content.start + status.size;
        self.target.open(entry.name).map_or(Ok(false), |file| self.contents.equal(start, &file))
    }

    /// Where in the string the content of `entry` lies, if it is a file. It was read last from the index.
    fn content_of(&self, entry: &Entry) -> Option<Range<u64>> {
        if let Node::File { size, .. } = entry.node { Some(self.content(size)) } else { None }
    }

    /// Those of the `wanted` attributes that a file may be given.
    fn allowed(&self, name: &[u8], wanted: Attributes, status: &Status) -> Result<Attributes> {
        let Some(mode) = wanted.lacking_in(status).mode else { return Ok(wanted) };
        Ok(Attributes {
            mode: Some(self.target.access(name)?.allows(mode.into()) as u16),
            ..wanted
        })
    }

    fn has_content(&mut self, entry: &Entry, status: &Status) -> Result<bool> {
        match (entry.node, status.kind) {
            (Node::Link { target }, FileType::Symlink) => {
                Ok(self.target.read_link(entry.name).is_ok_and(|old| old == target))
            }
            (Node::File { size, .. }, FileType::RegularFile) if size == status.size => {
                let content = self.content(size);
                if size == 0
                    || self.overlap.is_some_and(|overlap| overlap.vouches_for(&content, status))
                {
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

    /// Adds the step that puts a staged entry in place, and counts all that it holds.
    fn put(&mut self, entry: &Entry, action: Action, steps: &mut Vec<Step>) -> Result<()> {
        steps.push(Step::new(entry.name, action));
        if let Node::Directory { .. } = entry.node {
            // A directory can be moved only while it is writable.
            steps.push(Step::new(entry.name, Action::Visit(Attributes::of(entry), Vec::new())));
        }
        let before = self.room;
        self.count_staged(entry, entry.name)?;
        let device = self.target.status(b".")?.inode.0;
        let (_, room) = self
            .elsewhere
            .entry(device)
            .or_insert_with(|| (self.target.path(b""), Room::default()));
        room.bytes += self.room.bytes - before.bytes;
        room.inodes += self.room.inodes - before.inodes;
        Ok(())
    }

    /// The entry lies at `path` within the current directory.
    fn count_staged(&mut self, entry: &Entry, path: &[u8]) -> Result<()> {
        let metadata = self.metadata(entry);
        let bytes = match entry.node {
            Node::File { size, .. } => {
                self.staged.push(self.content(size));
                if !self.links.stages(metadata.as_ref().and_then(|it| it.group)) {
                    return Ok(());
                }
                let is_plain = metadata.as_ref().is_none_or(|it| it.group.is_none());
                if self.options.delete
                    && self.options.delete_before.is_none()
                    && size > 0
                    && is_plain
                {
                    self.new_files.push((
                        self.content(size),
                        Attributes::of(entry),
                        metadata.map(Box::new),
                    ));
                }
                self.contents.data_size(self.content(size))?
            }
            Node::Directory { .. } => {
                while let Some(inner) = self.entries.next_entry() {
                    if !self.is_left_alone(&inner) {
                        let path = [path, b"/", inner.name].concat();
                        self.note(Change::Created, &path);
                        self.count_staged(&inner, &path)?;
                    }
                }
                1
            }
            Node::Link { .. } | Node::LeaveAlone => 0,
        };
        self.room.bytes = self.room.bytes.saturating_add(bytes.next_multiple_of(self.block));
        self.room.inodes += 1;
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
            Err(TreeError::InTheWay { path: self.target.path(name), is_spared: !removal.is_whole })
        }
    }

    /// The removals of those `names` that need not stay, and whether that is all of them.
    fn removals(&mut self, names: Vec<Name>) -> Result<(Vec<Removal>, bool)> {
        let (mut removals, mut all) = (Vec::new(), true);
        for name in names {
            let Some(status) = self.target.find(&name)? else { continue };
            if self.own.covers(&self.target, &name)
                || self.own.is_on_way(&self.target, &name)
                || status.is_directory() && self.own.is_alias(&status)
                || [self.excludes, &self.options.excludes]
                    .iter()
                    .any(|it| it.cover(&self.target, &name, status.is_directory()))
            {
                all = false;
                continue;
            }
            let removal = self.removal(&name, &status)?;
            if removal.is_whole {
                self.note(Change::Deleted, &name);
            }
            let is_last_name = status.kind == FileType::RegularFile && status.links == 1;
            if is_last_name
                && self.options.delete_before.is_some()
                && self.options.backup_dir.is_none()
            {
                self.freed = Room {
                    bytes: self.freed.bytes + status.allocated,
                    inodes: self.freed.inodes + 1,
                };
            }
            all &= removal.is_whole;
            if removal.is_whole || removal.step.action != Action::Clear(Vec::new()) {
                removals.push(removal);
            }
        }
        Ok((removals, all))
    }

    fn removal(&mut self, name: &[u8], status: &Status) -> Result<Removal> {
        let removal = |action, is_whole| {
            Ok(Removal { step: Step::new(name, action), status: *status, is_whole })
        };
        if !status.is_directory() {
            if status.kind == FileType::RegularFile && status.size > 0 {
                let donor = Donor { path: self.target.relative(name), status: *status };
                self.donors.add(donor, self.has_times);
            }
            return removal(Action::Remove, true);
        }
        // Such as `lost+found`, which must not keep every update out.
        let entered = match self.target.enter_for(name, Purpose::Read) {
            Err(error) if error.errno() == Some(Errno::ACCESS) => false,
            other => other.map(|()| true)?,
        };
        let names = if entered { self.target.list()? } else { Vec::new() };
        let why = match entered {
            false => Some("there is no permission to delete it".to_owned()),
            true if self.target.depth() > MAX_DEPTH => {
                Some("it lies too deep to delete it".to_owned())
            }
            true if names.is_empty() => None,
            true => self.check_writable().err().map(|error| match error {
                TreeError::Io { source, .. } => format!("it cannot be deleted: {}", cause(&source)),
                other => other.to_string(),
            }),
        };
        let (inner, all) = if why.is_none() { self.removals(names)? } else { (Vec::new(), false) };
        if entered {
            self.target.leave();
        }
        self.skipped.extend(why.map(|why| Skipped { path: self.target.path(name), why }));
        removal(Action::Clear(inner.into_iter().map(|removal| removal.step).collect()), all)
    }

    fn check_writable(&self) -> Result<()> {
        let is_ours = self.target.status(b".")?.owner == self.user;
        let access = |fd: BorrowedFd| match rustix::fs::accessat(
            fd,
            ".",
            Access::WRITE_OK,
            rustix::fs::AtFlags::EACCESS,
        ) {
            Err(Errno::ACCESS) if is_ours => Ok(()),
            other => other,
        };
        self.target.call("write to", b"", access)
    }

    fn check_room(&self) -> Result<()> {
        let (root, device) = (self.target.path(b""), self.target.status(b".")?.inode.0);
        let others = self.elsewhere.iter().filter(|(other, _)| **other != device);
        let mut places =
            [(&root, &self.room)].into_iter().chain(others.map(|(_, (path, room))| (path, room)));
        places.try_for_each(|(path, room)| {
            room.check(path).map_err(cannot("update", || path.clone()))
        })
    }
}
