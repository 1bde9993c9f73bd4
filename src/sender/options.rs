//! What a caller chooses about a stream, and why a sender may refuse.

use crate::{Alphabet, Channel, LimitError, PacketSize, Serial, SharedKey};

/// The choices of a [`Sender`](crate::Sender). Start from the default and set what you need.
///
/// Two senders of one file feed the same receiver if their options differ only in `start`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SendOptions {
    /// The size of every packet.
    pub packet_size: PacketSize,
    /// The first sequence number. By default it is random, so that a restarted sender does not
    /// repeat itself.
    pub start: Option<u32>,
    /// What the letters of the file are.
    pub alphabet: Alphabet,
    /// The name that keeps this file apart from others on the link.
    pub channel: Channel,
    /// The number of this version.
    pub serial: Serial,
    /// Tags every packet, so that receivers with the same key drop forgeries.
    pub key: Option<SharedKey>,
    /// Signs the manifest, channel and serial.
    #[cfg(feature = "sign")]
    pub signing_key: Option<crate::SigningKey>,
    /// Each gets a lane of its own. Of several with one base, the first is sent.
    #[cfg(feature = "zstd")]
    pub patches: Vec<crate::Patch>,
    /// Each patch lane's share of the air, in percent of the shingle path's. The default is 100.
    #[cfg(feature = "zstd")]
    pub patch_share: u16,
}

#[cfg_attr(not(feature = "zstd"), expect(clippy::derivable_impls, reason = "only without zstd"))]
impl Default for SendOptions {
    fn default() -> Self {
        Self {
            packet_size: PacketSize::default(),
            start: None,
            alphabet: Alphabet::default(),
            channel: Channel::default(),
            serial: Serial::default(),
            key: None,
            #[cfg(feature = "sign")]
            signing_key: None,
            #[cfg(feature = "zstd")]
            patches: Vec::new(),
            #[cfg(feature = "zstd")]
            patch_share: 100,
        }
    }
}

/// Why a file cannot be sent with the given options.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SendError {
    /// The file is too large, there are too many patches, or the packets are too small for them.
    #[error(transparent)]
    Limit(#[from] LimitError),
    /// A patch was made for another file than the one to be sent.
    #[error("a patch was made for another file")]
    ForeignPatch,
}
