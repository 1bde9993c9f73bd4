//! The sender.

use std::mem::MaybeUninit;

use crate::boundary::{borrow, given, guard, hand_over, own, room};
use crate::patch::Patch;
use crate::send_options::SendOptions;
use crate::status::Status;

/// Makes the endless stream for one file.
pub struct Sender(engine::Sender);

/// Prepares the stream for a file. With null `options`, the defaults hold.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn shinglecast_sender_new(
    data: *const u8,
    len: usize,
    options: Option<&SendOptions>,
    out: Option<&mut MaybeUninit<*mut Sender>>,
) -> Status {
    hand_over(out, || {
        // SAFETY: by the header's contract.
        let file = own(unsafe { borrow(data, len, "data") }?)?;
        let options = options.map(|options| options.0.clone()).unwrap_or_default();
        Ok(Some(Sender(engine::Sender::new(file, options)?)))
    })
}

/// Writes the next packet into `buffer`. Its length, which is the same for every packet, goes to
/// `len`, even if the buffer is too short.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn shinglecast_sender_next_packet(
    sender: Option<&mut Sender>,
    buffer: *mut u8,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
) -> Status {
    guard(|| {
        let Sender(sender) = given(sender, "sender")?;
        let len = *given(len, "len")?.write(sender.info().packet_size.get());
        // SAFETY: by the header's contract.
        unsafe { room(buffer, capacity, len) }?.write_copy_of_slice(sender.next_packet());
        Ok(())
    })
}

/// From now on, also sends `patch`, in packets of its own. What receivers have heard still counts.
#[unsafe(no_mangle)]
pub extern "C" fn shinglecast_sender_add_side_patch(
    sender: Option<&mut Sender>,
    patch: Option<&Patch>,
) -> Status {
    guard(|| Ok(given(sender, "sender")?.0.add_side_patch(&given(patch, "patch")?.0)?))
}

/// Frees a sender. Null is allowed.
#[unsafe(no_mangle)]
pub extern "C" fn shinglecast_sender_free(sender: Option<Box<Sender>>) {
    drop(sender);
}
