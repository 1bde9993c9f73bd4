//! A receiver's options.

use std::ffi::{c_char, c_int};
use std::mem::MaybeUninit;

use engine::{Digest, PublicKey, Serial, SharedKey, Version};

use crate::boundary::{bytes_32, given, guard, hand_over, text};
use crate::status::{Failure, Status};

/// The choices of a receiver.
#[derive(Default)]
pub struct ReceiveOptions(pub(crate) engine::ReceiveOptions);

/// What a receiver does with a held version: one that a carousel has replaced, and keeps on the air
/// for receivers that lag behind. It builds on such a version in any case.
#[repr(C)]
pub enum HeldVersions {
    /// None is returned. This is the default.
    BuildOn = 0,
    /// One is returned if its serial is above that of the version returned last, or above the one
    /// given to `shinglecast_receive_options_set_newest` where the old file has that digest.
    IfNewer = 1,
    /// The same for a caller that has no version yet, so the first one is returned too.
    FromNothing = 2,
}

/// Makes the default options.
#[unsafe(no_mangle)]
pub extern "C" fn shinglecast_receive_options_new(
    out: Option<&mut MaybeUninit<*mut ReceiveOptions>>,
) -> Status {
    hand_over(out, || Ok(Some(ReceiveOptions::default())))
}

/// Frees options, and wipes their keys. Null is allowed.
#[unsafe(no_mangle)]
pub extern "C" fn shinglecast_receive_options_free(options: Option<Box<ReceiveOptions>>) {
    drop(options);
}

/// Takes only streams sent under this name.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn shinglecast_receive_options_set_channel(
    options: Option<&mut ReceiveOptions>,
    name: *const c_char,
) -> Status {
    guard(|| {
        // SAFETY: by the header's contract.
        given(options, "options")?.0.channel = unsafe { text(name, "name") }?.parse()?;
        Ok(())
    })
}

/// Takes only packets tagged with one of the shared keys added, and decrypts them.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn shinglecast_receive_options_add_key(
    options: Option<&mut ReceiveOptions>,
    key: *const u8,
) -> Status {
    guard(|| {
        // SAFETY: by the header's contract.
        given(options, "options")?
            .0
            .other_keys
            .push(SharedKey::from_bytes(unsafe { bytes_32(key, "key") }?));
        Ok(())
    })
}

/// Takes only streams signed by one of the Ed25519 public keys added.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn shinglecast_receive_options_add_trusted(
    options: Option<&mut ReceiveOptions>,
    key: *const u8,
) -> Status {
    guard(|| {
        // SAFETY: by the header's contract.
        given(options, "options")?
            .0
            .trusted
            .push(PublicKey::from_bytes(unsafe { bytes_32(key, "key") }?)?);
        Ok(())
    })
}

/// The largest file to accept. The default is 4 GiB.
#[unsafe(no_mangle)]
pub extern "C" fn shinglecast_receive_options_set_max_size(
    options: Option<&mut ReceiveOptions>,
    bytes: u64,
) -> Status {
    guard(|| {
        given(options, "options")?.0.max_size = bytes;
        Ok(())
    })
}

/// The last version applied, with its digest of 32 bytes. Lower serials are refused.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn shinglecast_receive_options_set_newest(
    options: Option<&mut ReceiveOptions>,
    serial: u64,
    digest: *const u8,
) -> Status {
    guard(|| {
        // SAFETY: by the header's contract.
        let digest = Digest::from_bytes(unsafe { bytes_32(digest, "digest") }?);
        given(options, "options")?.0.newest = Some(Version::new(Serial(serial), digest));
        Ok(())
    })
}

/// Which held versions are returned. `held` is one of the values of `ShinglecastHeldVersions`.
#[unsafe(no_mangle)]
pub extern "C" fn shinglecast_receive_options_set_held(
    options: Option<&mut ReceiveOptions>,
    held: c_int,
) -> Status {
    // C may pass any number, and Rust may not hold an enum that has none of its values.
    let choices = [
        (HeldVersions::BuildOn as c_int, engine::HeldVersions::BuildOn),
        (HeldVersions::IfNewer as c_int, engine::HeldVersions::IfNewer),
        (HeldVersions::FromNothing as c_int, engine::HeldVersions::FromNothing),
    ];
    guard(|| {
        let unknown = || Failure::new(Status::InvalidArgument, "held must be 0, 1 or 2");
        let (_, choice) =
            choices.into_iter().find(|&(number, _)| number == held).ok_or_else(unknown)?;
        given(options, "options")?.0.held = choice;
        Ok(())
    })
}
