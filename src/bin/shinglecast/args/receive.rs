//! The flags of `receive`.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, ValueHint};
use shinglecast::Channel;
use shinglecast::station::Address;
use shinglecast::station::units::Size;

use super::values::{address, parse_duration};
use super::{DIRECTORIES, HOOKS, KEYS, LIMITS, RECORDS, UDP};

#[derive(Args)]
#[command(after_help = "\
Examples:
  shinglecast receive map.db --from udp://0.0.0.0:4000 --timeout 10min
  shinglecast receive map.db --from /dev/ttyUSB0 --spool map.spool
  shinglecast receive new.db --old map.db --from /media/stick/map.cast
  shinglecast receive map.db --from udp://239.1.2.3:4000 --follow --trust release.key.pub --json
  shinglecast receive site --from udp://239.1.2.3:4000 --follow --delete --exec ./reload
  shinglecast receive /dev/sda3 --write-device --old /dev/sda2 --from udp://239.1.2.3:4000")]
pub struct Receive {
    /// The file, directory or block device to write, or - for standard output
    pub out: PathBuf,
    /// A file, device or directory already held (repeatable) [default: OUT, where that exists]
    #[arg(long, value_name = "PATH")]
    pub old: Vec<PathBuf>,
    /// Where the stream comes from: -, a path or udp://HOST:PORT
    #[arg(long, value_name = "SOURCE", default_value = "-")]
    #[arg(value_parser = address(), value_hint = ValueHint::FilePath)]
    pub from: Address,
    /// List what would be created, changed and deleted, and touch nothing
    #[arg(short = 'n', long)]
    pub dry_run: bool,
    /// List what is created, changed and deleted
    #[arg(short, long, help_heading = RECORDS)]
    pub itemize: bool,
    /// Print one line of JSON for each version received
    #[arg(long, help_heading = RECORDS)]
    pub json: bool,
    /// Give up after this long without a whole version: 30s, 10min, 2h
    #[arg(long, value_name = "TIME", value_parser = parse_duration, help_heading = LIMITS)]
    pub timeout: Option<Duration>,
    /// Refuse a file larger than this
    #[arg(long, value_name = "SIZE", default_value = "4GiB", help_heading = LIMITS)]
    pub max_size: Size,
    /// Take about this much memory at most, and hear more if need be
    #[arg(long, value_name = "SIZE", help_heading = LIMITS)]
    pub memory: Option<Size>,
    /// Take only the stream sent under this name
    #[arg(long, value_name = "NAME")]
    pub channel: Option<Channel>,
    /// Keep listening, and apply each new version
    #[arg(long)]
    pub follow: bool,
    /// Keep what was heard in FILE, so that a later run carries on from there
    #[arg(long, value_name = "FILE", help_heading = RECORDS)]
    pub spool: Option<PathBuf>,
    /// Keep what is replaced or deleted in DIR
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath, help_heading = RECORDS)]
    pub backup_dir: Option<PathBuf>,
    /// Allow OUT to be a block device, and overwrite it in place
    #[arg(long, help_heading = LIMITS)]
    pub write_device: bool,
    /// Keep the records of what was applied here [default: beside OUT]
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath, help_heading = RECORDS)]
    pub state: Option<PathBuf>,
    /// Keep what does not fit in memory here [default: $TMPDIR, /var/tmp or beside OUT]
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath, help_heading = RECORDS)]
    pub scratch: Option<PathBuf>,
    /// Keep this file up to date with metrics for Prometheus
    #[arg(long, value_name = "FILE", help_heading = RECORDS)]
    pub metrics: Option<PathBuf>,
    /// Remove what the sender's directory lacks
    #[arg(long, help_heading = DIRECTORIES)]
    pub delete: bool,
    /// Refuse a version that would remove more than N entries
    #[arg(long, value_name = "N", requires = "delete", help_heading = DIRECTORIES)]
    pub max_delete: Option<u64>,
    /// Delete before writing, for a disk without room for both versions
    #[arg(long, requires = "delete", help_heading = DIRECTORIES)]
    pub delete_before: bool,
    /// Apply owners, set-id bits, attributes, hard links, pipes and devices; needs root
    #[arg(short, long, help_heading = DIRECTORIES)]
    pub archive: bool,
    /// Neither write nor delete what matches this pattern, as in .gitignore (repeatable)
    #[arg(long, value_name = "PATTERN", help_heading = DIRECTORIES)]
    pub exclude: Vec<String>,
    /// Put each file in place once, and not again after it was taken away
    #[arg(long, help_heading = DIRECTORIES)]
    pub deliver_once: bool,
    /// Keep no backup of a file that has only grown, such as a log
    #[arg(long, requires = "backup_dir", help_heading = DIRECTORIES)]
    pub skip_appended: bool,
    /// Run this on the staged version, at $SHINGLECAST_PATH; a failure vetoes it, and 75 means later
    #[arg(long, value_name = "COMMAND", help_heading = HOOKS, value_hint = ValueHint::CommandString)]
    pub check: Option<OsString>,
    /// Run this once a version is in place; after a kill it may run twice
    #[arg(long, value_name = "COMMAND", help_heading = HOOKS, value_hint = ValueHint::CommandString)]
    pub exec: Option<OsString>,
    /// Take only packets tagged or encrypted with this shared key (repeatable)
    #[arg(long, value_name = "FILE", help_heading = KEYS)]
    pub key: Vec<PathBuf>,
    /// Take only streams signed by this public key, and never an older one (repeatable)
    #[arg(long, value_name = "FILE", help_heading = KEYS)]
    pub trust: Vec<PathBuf>,
    /// The network interface to listen on, by name or address
    #[arg(long, value_name = "NAME", help_heading = UDP)]
    pub interface: Option<String>,
}
