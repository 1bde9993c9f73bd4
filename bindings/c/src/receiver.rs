//! The receiver, and the files that it returns.

use std::ffi::c_char;
use std::mem::MaybeUninit;

use crate::boundary::{borrow, given, guard, hand_over, own, room};
use crate::push_outcome::PushOutcome;
use crate::receive_options::ReceiveOptions;
use crate::status::Status;

/// Rebuilds a file from any packets of its stream and any old version.
pub struct Receiver(engine::Receiver);

/// A whole file, whose digest has been checked.
pub struct Received(engine::Received);

/// What became of a packet.
#[repr(C)]
pub enum Intake {
    /// It may help.
    Kept = 0,
    /// It is sound, but of no use here.
    Surplus = 1,
    /// It was dropped. `shinglecast_receiver_push_outcome` and `shinglecast_receiver_progress` say why.
    Refused = 2,
}

/// The facts of a received file.
#[repr(C)]
pub struct Facts {
    /// Its size in bytes.
    pub size: u64,
    /// The number of its version.
    pub serial: u64,
    /// Its BLAKE3 hash.
    pub digest: [u8; 32],
    /// The intact packets that were pushed for it.
    pub packets_heard: u64,
    /// The bytes that were pushed for it, junk included.
    pub bytes_heard: u64,
}

/// Makes a receiver that holds the file `old`, which may be empty. With null `options`, the
/// defaults hold.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn shinglecast_receiver_new(
    old: *const u8,
    len: usize,
    options: Option<&ReceiveOptions>,
    out: Option<&mut MaybeUninit<*mut Receiver>>,
) -> Status {
    hand_over(out, || {
        // SAFETY: by the header's contract.
        let old = own(unsafe { borrow(old, len, "old") }?)?;
        let options = options.map(|options| options.0.clone()).unwrap_or_default();
        Ok(Some(Receiver(engine::Receiver::new(old, options))))
    })
}

/// Takes one packet. This is cheap, and any bytes are safe to push: those that are refused are no
/// error. `intake` may be null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn shinglecast_receiver_push(
    receiver: Option<&mut Receiver>,
    packet: *const u8,
    len: usize,
    intake: Option<&mut MaybeUninit<Intake>>,
) -> Status {
    guard(|| {
        // SAFETY: by the header's contract.
        let packet = unsafe { borrow(packet, len, "packet") }?;
        let fate = match given(receiver, "receiver")?.0.push(packet) {
            engine::Intake::Kept => Intake::Kept,
            engine::Intake::Surplus => Intake::Surplus,
            _ => Intake::Refused,
        };
        intake.map(|intake| intake.write(fate));
        Ok(())
    })
}

/// Takes one packet in place of `shinglecast_receiver_push`, and also tells why it was refused.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn shinglecast_receiver_push_outcome(
    receiver: Option<&mut Receiver>,
    packet: *const u8,
    len: usize,
    out: Option<&mut MaybeUninit<PushOutcome>>,
) -> Status {
    guard(|| {
        // SAFETY: by the header's contract.
        let packet = unsafe { borrow(packet, len, "packet") }?;
        let (Receiver(receiver), out) = (given(receiver, "receiver")?, given(out, "out")?);
        out.write(receiver.push(packet).into());
        Ok(())
    })
}

/// Does the work that the packets so far allow. `out` gets the file once it is whole, and null
/// until then. The receiver then holds that file, and listens for the next version.
///
/// Call it after each packet with `now` false, and with `now` true when the link ends or falls
/// silent. Most calls return at once; a few take seconds for a large file.
#[unsafe(no_mangle)]
pub extern "C" fn shinglecast_receiver_solve(
    receiver: Option<&mut Receiver>,
    now: bool,
    out: Option<&mut MaybeUninit<*mut Received>>,
) -> Status {
    hand_over(out, || {
        let Receiver(receiver) = given(receiver, "receiver")?;
        Ok(if now { receiver.solve_now() } else { receiver.solve() }.map(Received))
    })
}

/// Writes one line that says what was heard or refused, and a zero. 1,024 bytes are always enough.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn shinglecast_receiver_progress(
    receiver: Option<&Receiver>,
    buffer: *mut c_char,
    capacity: usize,
) -> Status {
    guard(|| {
        let line = format!("{}\0", given(receiver, "receiver")?.0.progress());
        // SAFETY: by the header's contract.
        unsafe { room(buffer.cast(), capacity, line.len()) }?.write_copy_of_slice(line.as_bytes());
        Ok(())
    })
}

/// Frees a receiver. Null is allowed.
#[unsafe(no_mangle)]
pub extern "C" fn shinglecast_receiver_free(receiver: Option<Box<Receiver>>) {
    drop(receiver);
}

/// Tells a file's size and version, and what it cost.
#[unsafe(no_mangle)]
pub extern "C" fn shinglecast_received_facts(
    received: Option<&Received>,
    out: Option<&mut MaybeUninit<Facts>>,
) -> Status {
    guard(|| {
        let Received(file) = given(received, "received")?;
        given(out, "out")?.write(Facts {
            size: file.data.len() as u64,
            serial: file.version.serial.0,
            digest: *file.version.digest.as_bytes(),
            packets_heard: file.packets_heard,
            bytes_heard: file.bytes_heard,
        });
        Ok(())
    })
}

/// Tells whether a file is a held version, which means that a newer one was on the air all the while.
#[unsafe(no_mangle)]
pub extern "C" fn shinglecast_received_is_held(
    received: Option<&Received>,
    out: Option<&mut MaybeUninit<bool>>,
) -> Status {
    guard(|| {
        given(out, "out")?.write(given(received, "received")?.0.is_held);
        Ok(())
    })
}

/// Copies the whole file into `buffer`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn shinglecast_received_copy(
    received: Option<&Received>,
    buffer: *mut u8,
    capacity: usize,
) -> Status {
    guard(|| {
        let data = &given(received, "received")?.0.data;
        // SAFETY: by the header's contract.
        unsafe { room(buffer, capacity, data.len()) }?.write_copy_of_slice(data);
        Ok(())
    })
}

/// Frees a received file. Null is allowed.
#[unsafe(no_mangle)]
pub extern "C" fn shinglecast_received_free(received: Option<Box<Received>>) {
    drop(received);
}
