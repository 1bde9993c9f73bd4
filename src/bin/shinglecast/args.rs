//! The command line: every flag, its help, and the check of its value.
//!
//! Names here are promised to stay. `docs/cli.md` is the reference.

use std::path::PathBuf;
use std::time::Duration;

use clap::builder::{OsStringValueParser, TypedValueParser};
use clap::error::ErrorKind;
use clap::{Args, CommandFactory, Parser, Subcommand, ValueHint, value_parser};
use clap_complete::Shell;
use shinglecast::station::units::{Rate, Size};
use shinglecast::station::{self, Address};
use shinglecast::{Alphabet, Channel, PacketSize, ShingleLength};

use crate::failure::{Failure, Result};

/// rsync for links that only go one way.
///
/// A sender broadcasts an endless stream for a file. A receiver that holds any older version, or
/// nothing, tunes in at any moment and is done once it has heard about as much as it lacks.
#[derive(Parser)]
#[command(name = "shinglecast", version, max_term_width = 100)]
#[command(after_help = "\
Examples:
  shinglecast send new.db | shinglecast receive copy.db
  shinglecast send new.db --to udp://239.1.2.3:4000 --rate 10Mbit
  shinglecast receive copy.db --from udp://239.1.2.3:4000
  shinglecast estimate old.db new.db --rate 9600baud

Exit status: 0 done, 1 failed, 2 wrong usage, 3 input ended or timed out too early.")]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Broadcast a file
    Send(Send),
    /// Listen until a file is whole, then put it in place
    Receive(Receive),
    /// Measure what an update would cost, by running it
    Estimate(Estimate),
    /// Describe a live or captured stream
    Inspect(Inspect),
    /// Make a key
    #[command(subcommand)]
    Keygen(Keygen),
    /// Print a completion script for a shell
    #[command(after_help = "Example:\n  source <(shinglecast completions bash)")]
    Completions { shell: Shell },
}

#[derive(Args, Clone)]
#[command(after_help = "\
Examples:
  shinglecast send map.db --to udp://10.0.0.2:4000 --rate 50Mbit
  shinglecast send map.db --to /dev/ttyUSB0 --packet-size 200 --rate 9600baud
  shinglecast send map.db --to /media/stick/map.cast --packets 5000
  shinglecast send map.db --to udp://239.1.2.3:4000 --watch --sign release.key --compress")]
pub struct Send {
    /// The file to send, or - for standard input
    pub file: PathBuf,
    /// Where the stream goes: -, a path or udp://HOST:PORT
    #[arg(long, value_name = "DEST", default_value = "-")]
    #[arg(value_parser = address(), value_hint = ValueHint::FilePath)]
    pub to: Address,
    /// Stop after N packets [default: never; in a file, when any receiver has enough]
    #[arg(long, value_name = "N")]
    pub packets: Option<u64>,
    /// Pace the stream: 10Mbit, 1.5MB/s, 9600baud [default: 10Mbit on UDP, else unpaced]
    #[arg(long)]
    pub rate: Option<Rate>,
    /// Move to each new version of FILE once it has stopped changing
    #[arg(long)]
    pub watch: bool,
    /// With --watch, how long FILE must lie still to count as whole
    #[arg(long, value_name = "TIME", default_value = "2s", requires = "watch")]
    #[arg(value_parser = parse_duration)]
    pub settle: Duration,
    /// A name that keeps this file apart from others on the link
    #[arg(long, value_name = "NAME")]
    pub channel: Option<Channel>,
    /// The version's number [default: 0; with --watch or --sign, the time in milliseconds]
    #[arg(long, value_name = "N")]
    pub serial: Option<u64>,
    /// The first sequence number [default: random]
    #[arg(long, value_name = "N")]
    pub start: Option<u64>,
    /// Also send the file compressed, for receivers with little or none of it
    #[arg(long, help_heading = PATCH_LANES)]
    pub compress: bool,
    /// Also send a patch for receivers that hold exactly OLD (repeatable)
    #[arg(long, value_name = "OLD", help_heading = PATCH_LANES)]
    pub patch_from: Vec<PathBuf>,
    #[command(flatten)]
    pub shape: Shape,
    /// Tag every packet with this shared key
    #[arg(long, value_name = "FILE", help_heading = KEYS)]
    pub key: Option<PathBuf>,
    /// Sign the stream with this signing key
    #[arg(long, value_name = "FILE", help_heading = KEYS)]
    pub sign: Option<PathBuf>,
    /// The network interface to send on, by name or address
    #[arg(long, value_name = "NAME", help_heading = UDP)]
    pub interface: Option<String>,
    /// The hop limit of each datagram [default: 1 for multicast, else the system's]
    #[arg(long, value_name = "HOPS", help_heading = UDP)]
    pub ttl: Option<u8>,
}

/// The flags that decide what a stream costs.
#[derive(Args, Clone)]
pub struct Shape {
    /// The size of every packet, from 64 to 65000
    #[arg(long, value_name = "BYTES", default_value = "1200", value_parser = packet_size)]
    pub packet_size: PacketSize,
    /// Use shingles of L bytes (2 to 15) in place of chunks; for short strings
    #[arg(long, value_name = "L|auto", value_parser = shingle_bytes)]
    pub shingle_bytes: Option<ShingleBytes>,
    /// The zstd level of patch lanes, from 1 to 22
    #[arg(long, value_name = "N", default_value_t = 19, help_heading = PATCH_LANES)]
    #[arg(value_parser = value_parser!(i32).range(1..=22))]
    pub level: i32,
    /// Each patch lane's share of the air, in percent of the shingle path's
    #[arg(long, value_name = "PERCENT", default_value_t = 100, help_heading = PATCH_LANES)]
    #[arg(value_parser = value_parser!(u16).range(1..=10_000))]
    pub patch_share: u16,
}

#[derive(Clone, Copy)]
pub enum ShingleBytes {
    Auto,
    Fixed(ShingleLength),
}

impl Shape {
    pub fn to_shape(&self) -> station::Shape {
        let mut shape = station::Shape::default();
        shape.options.packet_size = self.packet_size;
        match self.shingle_bytes {
            None => {}
            Some(ShingleBytes::Auto) => shape.fit_shingles = true,
            Some(ShingleBytes::Fixed(length)) => shape.options.alphabet = Alphabet::Bytes(length),
        }
        shape.level = self.level;
        #[cfg(feature = "zstd")]
        {
            shape.options.patch_share = self.patch_share;
        }
        shape
    }
}

#[derive(Args)]
#[command(after_help = "\
Examples:
  shinglecast receive map.db --from udp://0.0.0.0:4000 --timeout 10min
  shinglecast receive map.db --from /dev/ttyUSB0 --spool map.spool
  shinglecast receive new.db --old map.db --from /media/stick/map.cast
  shinglecast receive map.db --from udp://239.1.2.3:4000 --follow --trust release.key.pub --json")]
pub struct Receive {
    /// The file to write, or - for standard output
    pub out: PathBuf,
    /// The version already held [default: OUT, where that exists]
    #[arg(long, value_name = "FILE")]
    pub old: Option<PathBuf>,
    /// Where the stream comes from: -, a path or udp://HOST:PORT
    #[arg(long, value_name = "SOURCE", default_value = "-")]
    #[arg(value_parser = address(), value_hint = ValueHint::FilePath)]
    pub from: Address,
    /// Print one line of JSON for each version received
    #[arg(long)]
    pub json: bool,
    /// Give up after this long without a whole version: 30s, 10min, 2h
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    pub timeout: Option<Duration>,
    /// Refuse a file larger than this
    #[arg(long, value_name = "SIZE", default_value = "4GiB")]
    pub max_size: Size,
    /// Take only the stream sent under this name
    #[arg(long, value_name = "NAME")]
    pub channel: Option<Channel>,
    /// Keep listening, and apply each new version
    #[arg(long)]
    pub follow: bool,
    /// Keep what was heard in FILE, so that a later run carries on from there
    #[arg(long, value_name = "FILE")]
    pub spool: Option<PathBuf>,
    /// Take only packets tagged with this shared key
    #[arg(long, value_name = "FILE", help_heading = KEYS)]
    pub key: Option<PathBuf>,
    /// Take only streams signed by this public key, and never an older one (repeatable)
    #[arg(long, value_name = "FILE", help_heading = KEYS)]
    pub trust: Vec<PathBuf>,
    /// The network interface to listen on, by name or address
    #[arg(long, value_name = "NAME", help_heading = UDP)]
    pub interface: Option<String>,
}

#[derive(Args)]
#[command(after_help = "\
Examples:
  shinglecast estimate map-1.db map-2.db --rate 2Mbit
  shinglecast estimate map-1.db map-2.db --rate 9600baud --packet-size 200 --level 3")]
pub struct Estimate {
    /// The version that a receiver holds
    pub old: PathBuf,
    /// The version to send
    pub new: PathBuf,
    /// Also show the time on a link of this rate: 10Mbit, 1.5MB/s, 9600baud
    #[arg(long)]
    pub rate: Option<Rate>,
    #[command(flatten)]
    pub shape: Shape,
}

#[derive(Args)]
#[command(after_help = "\
Examples:
  shinglecast inspect /media/stick/map.cast
  shinglecast inspect udp://239.1.2.3:4000 --listen 10s --timeout 1min")]
pub struct Inspect {
    /// Where the stream comes from: -, a path or udp://HOST:PORT
    #[arg(default_value = "-", value_parser = address(), value_hint = ValueHint::FilePath)]
    pub source: Address,
    /// How long to go on after the first whole manifest; a file is read to its end
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = parse_duration)]
    pub listen: Duration,
    /// Stop after this long, whatever was heard
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    pub timeout: Option<Duration>,
    /// The shared key that the packets are tagged with
    #[arg(long, value_name = "FILE", help_heading = KEYS)]
    pub key: Option<PathBuf>,
    /// The network interface to listen on, by name or address
    #[arg(long, value_name = "NAME", help_heading = UDP)]
    pub interface: Option<String>,
}

#[derive(Subcommand)]
pub enum Keygen {
    /// Write a key for --key, which the sender and every receiver hold
    Shared {
        /// The file to create
        file: PathBuf,
    },
    /// Write a key for --sign to FILE, and its public half for --trust to FILE.pub
    Signing {
        /// The file to create
        file: PathBuf,
    },
}

const PATCH_LANES: &str = "Patch lanes";
const KEYS: &str = "Keys";
const UDP: &str = "UDP";

/// Reads the process's arguments. Help and the version are printed here, and end the process.
pub fn parse() -> Result<Command> {
    match Cli::try_parse() {
        Ok(cli) => Ok(cli.command),
        Err(error) => match error.kind() {
            ErrorKind::DisplayHelp
            | ErrorKind::DisplayVersion
            | ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand => error.exit(),
            _ => Err(Failure::Usage(one_line(&error))),
        },
    }
}

/// Keeps clap's complaint and its tips, without the usage text.
fn one_line(error: &clap::Error) -> String {
    let text = error.to_string();
    let paragraphs: Vec<String> = text
        .trim_start_matches("error: ")
        .split("\n\n")
        .take_while(|part| !part.starts_with("Usage:") && !part.starts_with("For more"))
        .map(|part| part.split_whitespace().collect::<Vec<_>>().join(" "))
        .collect();
    format!("{} (see --help)", paragraphs.join("; "))
}

pub fn completions(shell: Shell) -> Vec<u8> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "shinglecast", &mut script);
    script
}

fn address() -> impl TypedValueParser<Value = Address> {
    OsStringValueParser::new().try_map(Address::parse)
}

type Parsed<T> = std::result::Result<T, String>;

/// Reads `30s`, `500ms` or `1h 30min`. A bare number is seconds.
fn parse_duration(text: &str) -> std::result::Result<Duration, &'static str> {
    let text = text.trim();
    let duration = match text.parse() {
        Ok(seconds) => Duration::try_from_secs_f64(seconds).ok(),
        Err(_) => humantime::parse_duration(text).ok(),
    };
    duration
        .filter(|duration| !duration.is_zero())
        .ok_or("expected a time above zero, such as 500ms, 30s, 10min or 2h")
}

fn packet_size(text: &str) -> Parsed<PacketSize> {
    let Size(bytes) = text.parse()?;
    PacketSize::new(bytes.try_into().unwrap_or(usize::MAX)).map_err(|error| error.to_string())
}

fn shingle_bytes(text: &str) -> Parsed<ShingleBytes> {
    if text.eq_ignore_ascii_case("auto") {
        return Ok(ShingleBytes::Auto);
    }
    let length = text.parse().map_err(|_| "expected a number or auto")?;
    ShingleLength::new(length).map(ShingleBytes::Fixed).map_err(|error| error.to_string())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_example_in_the_help_parses() {
        let cli = Cli::command();
        let pages = cli.get_subcommands().chain([&cli]);
        let help: String =
            pages.filter_map(|page| Some(format!("{}\n", page.get_after_help()?))).collect();
        let examples: Vec<&str> = help
            .split(['\n', '|'])
            .filter(|line| line.trim().starts_with("shinglecast "))
            .collect();
        assert!(examples.len() > 10);
        for example in examples {
            let parsed = Cli::try_parse_from(example.split_whitespace());
            assert!(parsed.is_ok(), "{example}");
        }
    }

    #[test]
    fn times() {
        assert_eq!(parse_duration("0.5"), Ok(Duration::from_millis(500)));
        assert_eq!(parse_duration("1.5s"), Ok(Duration::from_millis(1500)));
        assert_eq!(parse_duration("1m30s"), Ok(Duration::from_secs(90)));
        for text in ["0", "soon", "-1s", "-1", "inf", "99999999999999999999999"] {
            assert!(parse_duration(text).is_err(), "{text}");
        }
    }

    #[test]
    fn defaults_are_those_of_the_library() {
        let parse = |line: &str| Cli::parse_from(line.split(' ')).command;
        let (Command::Send(send), Command::Receive(receive)) =
            (parse("shinglecast send f"), parse("shinglecast receive f"))
        else {
            panic!("wrong subcommand");
        };
        assert_eq!(send.shape.packet_size.get(), PacketSize::default().get());
        assert_eq!(receive.max_size.0, shinglecast::limits::DEFAULT_MAX_SIZE);
        let job = station::SendJob::new("f", Address::Standard);
        assert_eq!((send.settle, send.shape.level), (job.settle, job.shape.level));
        #[cfg(feature = "zstd")]
        assert_eq!(send.shape.level, shinglecast::Patch::DEFAULT_LEVEL);
    }
}
