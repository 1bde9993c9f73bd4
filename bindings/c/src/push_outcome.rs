//! What became of a packet, with the reason for a refusal.

use engine::{Intake, Refusal};

/// What became of a packet. Every value from 2 on is a refusal, and later releases may add more.
#[repr(C)]
pub enum PushOutcome {
    /// It may help.
    Kept = 0,
    /// It is sound, but of no use here.
    Surplus = 1,
    /// It was dropped for a reason that has no value of its own.
    Refused = 2,
    /// The bytes are not a packet.
    Junk = 3,
    /// It is damaged, forged, or tagged with another key.
    BadTag = 4,
    /// Its stream is of a format that this release cannot read.
    UnknownVersion = 5,
    /// Its stream is on another channel.
    OtherChannel = 6,
    /// Its stream's manifest is malformed or beyond a limit.
    BadManifest = 7,
    /// The file is larger than the largest to accept.
    TooLarge = 8,
    /// Keys are trusted, and its stream has no signature.
    Unsigned = 9,
    /// Its stream's signature is not from a trusted key.
    Untrusted = 10,
    /// Its version is not newer than the one applied last.
    Stale = 11,
    /// Its stream is for a directory.
    WrongKind = 12,
    /// Its stream needs a newer release.
    NeedsUpgrade = 13,
}

impl From<Intake> for PushOutcome {
    fn from(intake: Intake) -> Self {
        match intake {
            Intake::Kept => Self::Kept,
            Intake::Surplus => Self::Surplus,
            Intake::Refused(Refusal::Junk) => Self::Junk,
            Intake::Refused(Refusal::BadTag) => Self::BadTag,
            Intake::Refused(Refusal::UnknownVersion(_)) => Self::UnknownVersion,
            Intake::Refused(Refusal::OtherChannel) => Self::OtherChannel,
            Intake::Refused(Refusal::BadManifest) => Self::BadManifest,
            Intake::Refused(Refusal::TooLarge { .. }) => Self::TooLarge,
            Intake::Refused(Refusal::Unsigned) => Self::Unsigned,
            Intake::Refused(Refusal::Untrusted) => Self::Untrusted,
            Intake::Refused(Refusal::Stale { .. }) => Self::Stale,
            Intake::Refused(Refusal::WrongKind { .. }) => Self::WrongKind,
            Intake::Refused(Refusal::NeedsUpgrade(_)) => Self::NeedsUpgrade,
            _ => Self::Refused,
        }
    }
}
