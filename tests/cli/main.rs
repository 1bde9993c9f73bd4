//! The command, as a subprocess.

#[path = "../common/mod.rs"]
mod common;
mod describe;
mod failures;
mod floods;
mod keys;
mod multicast;
mod pipes;
mod place;
mod terminals;
mod udp;
mod unattended;
