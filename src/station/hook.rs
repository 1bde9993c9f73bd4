//! The operator's commands: a [`Hook`] that runs once a version is in place, and a [`Check`] that
//! may veto it beforehand.
//!
//! What comes from the stream reaches a command only through its environment. A hook is due from
//! just before its version is put in place until it has succeeded, and a marker on disk says so.
//! So it runs at least once, whenever the receiver is killed.

use std::collections::VecDeque;
use std::ffi::{CString, OsStr, OsString};
use std::fs::{self, File, TryLockError};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::ffi::OsStrExt;
use std::path::{self, Path, PathBuf};
use std::thread;
use std::time::Duration;

use nix::errno::Errno;
use nix::spawn::{PosixSpawnAttr, PosixSpawnFileActions, PosixSpawnFlags, posix_spawn};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::wait::{WaitPidFlag, WaitStatus, waitpid};
use nix::unistd::Pid;

use crate::disk::Record;
use crate::identity::Version;
use crate::report::{Context, Error, Result};

/// The command runs in a subshell that does not get the shell's standard input. So a lock on that
/// lasts as long as the command, even if we are killed, and no daemon that it starts inherits it.
const SHELL_SCRIPT: &str = r#"(eval "shift; $1") < /dev/null; exit $?"#;
const LOOK_EVERY: Duration = Duration::from_millis(5);
/// More than the senders that could take turns on one channel.
const REMEMBERED_VETOES: usize = 64;
/// `EX_TEMPFAIL`, as in sysexits.h.
const NOT_NOW: i32 = 75;

/// `--exec`. Dropping it waits for a command that it has started.
pub struct Hook {
    command: OsString,
    target: PathBuf,
    /// The file that lists what a version touches.
    pub changes: Option<PathBuf>,
    marker: Record,
    state: State,
}

enum State {
    Idle,
    /// The version is about to be put in place.
    Armed(Version),
    /// It waits for the lock on the marker, which the hook of a killed receiver may still hold.
    Due(Version, File),
    Running(Version, Pid),
}

/// What has become of the hook. An end is told once.
#[derive(Debug, PartialEq)]
pub enum Outcome {
    Idle,
    Running,
    Succeeded,
    /// It stays due for the receiver's next start, unless another version comes first.
    Failed(Error),
}

impl Hook {
    pub fn new(command: &OsStr, target: &Path, marker: Record) -> Self {
        Self {
            command: command.to_owned(),
            target: target.to_owned(),
            changes: None,
            marker,
            state: State::Idle,
        }
    }

    /// Takes up the hook that an earlier run left due, if its version did get into place.
    pub fn resume(&mut self, is_in_place: impl FnOnce(Version) -> Result<bool>) -> Result<()> {
        self.marker.tidy()?;
        let Some(version) = self.marker.read()? else { return Ok(()) };
        if is_in_place(version)? {
            self.state = State::Armed(version);
            self.start()
        } else {
            fs::remove_file(self.marker.path()).cannot("remove", self.marker.path().display())
        }
    }

    /// Comes just before `version` is put in place, and not while the last hook is running.
    pub fn arm(&mut self, version: Version) -> Result<()> {
        debug_assert!(!self.is_running());
        self.marker.write(&version)?;
        self.state = State::Armed(version);
        Ok(())
    }

    /// Comes once the armed version is in place. The command starts at the next `poll` or `wait`.
    pub fn start(&mut self) -> Result<()> {
        if let State::Armed(version) = self.state {
            // On NFS, only a writer may lock.
            let marker = File::options().read(true).write(true).open(self.marker.path());
            self.state = State::Due(version, marker.cannot("open", self.marker.path().display())?);
        }
        Ok(())
    }

    /// Whether the target must be left alone, as of the last `poll`.
    pub fn is_running(&self) -> bool {
        matches!(self.state, State::Due(..) | State::Running(..))
    }

    pub fn poll(&mut self) -> Outcome {
        self.advance(Some(WaitPidFlag::WNOHANG))
    }

    /// Like `poll`, but never `Running`.
    pub fn wait(&mut self) -> Outcome {
        loop {
            match self.advance(None) {
                Outcome::Running => thread::sleep(LOOK_EVERY),
                other => return other,
            }
        }
    }

    fn advance(&mut self, patience: Option<WaitPidFlag>) -> Outcome {
        let (version, ended) = match self.state {
            State::Idle | State::Armed(_) => return Outcome::Idle,
            State::Due(version, ref marker) => {
                // A file system without locks cannot keep a hook from running.
                if matches!(marker.try_lock(), Err(TryLockError::WouldBlock)) {
                    return Outcome::Running;
                }
                match spawn(&self.command, (&self.target, self.changes.as_deref()), version, marker)
                {
                    Ok(shell) => {
                        self.state = State::Running(version, shell);
                        return Outcome::Running;
                    }
                    Err(error) => (version, Err(error)),
                }
            }
            State::Running(version, shell) => match reap(shell, patience) {
                Ok(WaitStatus::StillAlive) => return Outcome::Running,
                ended => (version, ended),
            },
        };
        self.state = State::Idle;
        match ended.cannot("run", "the --exec command").map(complaint) {
            Ok(None) => {
                // If the marker stays, the hook only runs once more.
                let _ = fs::remove_file(self.marker.path());
                Outcome::Succeeded
            }
            Ok(Some(complaint)) => Outcome::Failed(Error::failed(format!(
                "serial {} is in place, but the --exec command {complaint}",
                version.serial.0
            ))),
            Err(error) => Outcome::Failed(error),
        }
    }
}

impl Drop for Hook {
    fn drop(&mut self) {
        if matches!(self.state, State::Running(..)) {
            self.wait();
        }
    }
}

/// `--check`.
pub struct Check {
    command: OsString,
    vetoed: VecDeque<Version>,
    /// The version for which it has last asked to be run again.
    pub put_off: Option<Version>,
    /// The file that lists what a version touches.
    pub changes: Option<PathBuf>,
}

#[derive(Debug, PartialEq)]
pub enum Verdict {
    Passed,
    Vetoed(Error),
    /// The command was not run again.
    VetoedBefore,
    /// It is to be asked again later.
    PutOff,
}

impl Check {
    pub fn new(command: &OsStr) -> Self {
        Self { command: command.to_owned(), vetoed: VecDeque::new(), put_off: None, changes: None }
    }

    /// Tells without anything being staged.
    pub fn has_vetoed(&self, version: Version) -> bool {
        self.vetoed.contains(&version)
    }

    /// Runs the command, and waits for it. Only a command that could not be started is an error.
    pub fn examine(&mut self, staged: &Path, version: Version) -> Result<Verdict> {
        if self.has_vetoed(version) {
            return Ok(Verdict::VetoedBefore);
        }
        let run = |nothing| {
            reap(spawn(&self.command, (staged, self.changes.as_deref()), version, &nothing)?, None)
        };
        let ended = File::open("/dev/null").and_then(run).cannot("run", "the --check command")?;
        self.put_off = matches!(ended, WaitStatus::Exited(_, NOT_NOW)).then_some(version);
        if self.put_off.is_some() {
            return Ok(Verdict::PutOff);
        }
        let Some(complaint) = complaint(ended) else { return Ok(Verdict::Passed) };
        self.vetoed.truncate(REMEMBERED_VETOES - 1);
        self.vetoed.push_front(version);
        Ok(Verdict::Vetoed(Error::failed(format!(
            "serial {} was vetoed: the --check command {complaint}",
            version.serial.0
        ))))
    }
}

/// Starts a shell that keeps `held` open. The standard library's way would pass on the signals
/// that this thread blocks, and a service that the command starts could then not be stopped.
fn spawn(
    command: &OsStr,
    (path, changes): (&Path, Option<&Path>),
    version: Version,
    held: &File,
) -> io::Result<Pid> {
    let changes = changes.filter(|list| list.exists()).map(path::absolute).transpose()?;
    let ours: [(OsString, OsString); 4] = [
        ("SHINGLECAST_CHANGES".into(), changes.unwrap_or_default().into()),
        // An absolute path cannot be taken for an option, and outlasts a `cd`.
        ("SHINGLECAST_PATH".into(), path::absolute(path)?.into()),
        ("SHINGLECAST_DIGEST".into(), version.digest.to_string().into()),
        ("SHINGLECAST_SERIAL".into(), version.serial.0.to_string().into()),
    ];
    let inherited = std::env::vars_os().filter(|(name, _)| ours.iter().all(|our| our.0 != *name));
    let environment = inherited
        .chain(ours.clone())
        .map(|(name, value)| CString::new([name.as_bytes(), b"=", value.as_bytes()].concat()))
        .collect::<std::result::Result<Vec<_>, _>>()?;
    let (script, command) = (CString::new(SHELL_SCRIPT)?, CString::new(command.as_bytes())?);

    let mut files = PosixSpawnFileActions::init()?;
    files.add_dup2(held.as_raw_fd(), io::stdin().as_raw_fd())?;
    // Our standard output is for JSON.
    files.add_dup2(io::stderr().as_raw_fd(), io::stdout().as_raw_fd())?;
    let mut signals = PosixSpawnAttr::init()?;
    signals.set_sigmask(&SigSet::empty())?;
    signals.set_sigdefault(&Signal::SIGPIPE.into())?;
    signals.set_flags(
        PosixSpawnFlags::POSIX_SPAWN_SETSIGMASK | PosixSpawnFlags::POSIX_SPAWN_SETSIGDEF,
    )?;
    let arguments = [c"sh", c"-c", &script, c"sh", &command];
    Ok(posix_spawn("/bin/sh", &files, &signals, &arguments, &environment)?)
}

fn reap(shell: Pid, patience: Option<WaitPidFlag>) -> io::Result<WaitStatus> {
    loop {
        match waitpid(shell, patience) {
            Err(Errno::EINTR) => {}
            other => return Ok(other?),
        }
    }
}

/// How a command failed, if it did.
fn complaint(ended: WaitStatus) -> Option<String> {
    match ended {
        WaitStatus::Exited(_, 0) => None,
        WaitStatus::Exited(_, status) => Some(format!("exited with status {status}")),
        WaitStatus::Signaled(_, signal, _) => Some(format!("was killed by {signal}")),
        _ => Some("did not end normally".to_owned()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::identity::{Digest, Serial};

    /// A folder in which commands run. The target's name would do harm in a command line.
    struct Site(tempfile::TempDir);

    impl Site {
        fn new() -> Self {
            Self(tempfile::tempdir().unwrap())
        }

        fn target(&self) -> PathBuf {
            self.0.path().join("a'; $(touch oops) \"b")
        }

        fn script(&self, script: &str) -> OsString {
            format!("cd '{}'; {script}", self.0.path().display()).into()
        }

        fn hook(&self, script: &str) -> Hook {
            Hook::new(
                &self.script(script),
                &self.target(),
                crate::disk::Records::beside(&self.target()).record("exec"),
            )
        }

        fn started(&self, script: &str, serial: u64) -> Hook {
            let mut hook = self.hook(script);
            hook.arm(version(serial)).unwrap();
            hook.start().unwrap();
            hook
        }

        fn resumed(&self, script: &str, in_place: u64) -> Hook {
            let mut hook = self.hook(script);
            hook.resume(|due| Ok(due == version(in_place))).unwrap();
            hook
        }

        fn log(&self) -> String {
            fs::read_to_string(self.0.path().join("log")).unwrap_or_default()
        }

        fn open_gate(&self) {
            fs::write(self.0.path().join("gate"), "").unwrap();
        }
    }

    fn version(serial: u64) -> Version {
        Version::new(Serial(serial), Digest::of(&serial.to_le_bytes()))
    }

    const LOG: &str = "echo $SHINGLECAST_SERIAL >> log";
    const AWAIT_GATE: &str = "for i in $(seq 6000); do [ -e gate ] && break; sleep 0.01; done";

    #[test]
    fn a_hook_learns_of_the_version_through_its_environment_alone() {
        let site = Site::new();
        let script = r#"echo "$# $SHINGLECAST_PATH $SHINGLECAST_DIGEST $SHINGLECAST_SERIAL" > log
                        cat >> log # and a comment"#;
        let mut hook = site.started(script, 7);
        assert_eq!([hook.wait(), hook.wait()], [Outcome::Succeeded, Outcome::Idle]);
        assert_eq!(site.log(), format!("0 {} {} 7\n", site.target().display(), version(7).digest));
        assert_eq!(fs::read_dir(site.0.path()).unwrap().count(), 1);
    }

    #[test]
    fn a_hook_is_due_until_it_has_succeeded() {
        let site = Site::new();
        site.hook(LOG).arm(version(2)).unwrap();
        let Outcome::Failed(error) = site.resumed("exit 3", 2).wait() else { panic!() };
        assert!(error.to_string().ends_with("--exec command exited with status 3"), "{error}");
        assert_eq!(site.resumed(LOG, 2).wait(), Outcome::Succeeded);
        assert_eq!(site.resumed(LOG, 2).wait(), Outcome::Idle);

        // This time, the kill comes before the rename.
        site.hook(LOG).arm(version(3)).unwrap();
        assert_eq!(site.resumed(LOG, 2).wait(), Outcome::Idle);
        assert_eq!(site.resumed(LOG, 3).wait(), Outcome::Idle);
        assert_eq!(site.log(), "2\n");
    }

    #[test]
    fn a_restart_waits_for_the_last_hook_but_not_for_its_daemon() {
        let site = Site::new();
        let daemon = "(while [ -e gate ]; do sleep 0.01; done) > /dev/null 2>&1 &";
        let mut killed = site.started(&format!("{AWAIT_GATE}; {daemon} echo orphan >> log"), 5);
        assert_eq!(killed.poll(), Outcome::Running);
        std::mem::forget(killed);

        let mut hook = site.resumed(LOG, 5);
        for _ in 0..10 {
            assert!(hook.poll() == Outcome::Running && matches!(hook.state, State::Due(..)));
            thread::sleep(LOOK_EVERY);
        }
        site.open_gate();
        assert_eq!((hook.wait(), site.log().as_str()), (Outcome::Succeeded, "orphan\n5\n"));
    }

    #[test]
    fn a_command_gets_the_signals_that_we_block_or_ignore() {
        let site = Site::new();
        SigSet::from(Signal::SIGTERM).thread_block().unwrap();
        for signal in ["TERM", "PIPE"] {
            let Outcome::Failed(error) = site.started(&format!("kill -{signal} $$"), 1).wait()
            else {
                panic!("{signal} had no effect")
            };
            assert!(error.to_string().ends_with(&format!("killed by SIG{signal}")), "{error}");
        }
    }

    #[test]
    fn a_veto_is_remembered() {
        let site = Site::new();
        let mut check = Check::new(&site.script(&format!("{LOG}; [ $SHINGLECAST_SERIAL = 2 ]")));
        let verdicts = [1, 2, 3, 1, 3].map(|n| match check.examine(&site.target(), version(n)) {
            Ok(Verdict::Vetoed(error)) => error.to_string(),
            other => format!("{:?}", other.unwrap()),
        });
        let veto = |n| format!("serial {n} was vetoed: the --check command exited with status 1");
        assert_eq!(verdicts, [&veto(1), "Passed", &veto(3), "VetoedBefore", "VetoedBefore"]);
        assert_eq!(site.log(), "1\n2\n3\n");
    }
}
