//! The sender for a file that keeps changing.

use std::mem::MaybeUninit;

use crate::boundary::{borrow, given, guard, hand_over, own, room};
use crate::send_options::SendOptions;
use crate::status::{Failure, Status};

/// A version that is ready for a carousel.
pub struct Edition(engine::Edition);

/// Sends a file that keeps changing, so that no receiver starves. Where versions come fast, a
/// replaced one is held: it keeps half of the air until a receiver with nothing can have finished it.
pub struct Carousel(engine::Carousel);

/// Prepares a version. With null `options`, the defaults hold. This takes time, so do it on another
/// thread than the one that sends.
///
/// Raise the serial with each version. Under one serial, a receiver never takes back a version that
/// it has replaced.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn shinglecast_edition_new(
    data: *const u8,
    len: usize,
    options: Option<&SendOptions>,
    out: Option<&mut MaybeUninit<*mut Edition>>,
) -> Status {
    hand_over(out, || {
        // SAFETY: by the header's contract.
        let file = own(unsafe { borrow(data, len, "data") }?)?;
        let options = options.map(|options| options.0.clone()).unwrap_or_default();
        Ok(Some(Edition(engine::Edition::new(file, options)?)))
    })
}

/// Frees an edition that no carousel was given. Null is allowed.
#[unsafe(no_mangle)]
pub extern "C" fn shinglecast_edition_free(edition: Option<Box<Edition>>) {
    drop(edition);
}

/// Makes a carousel that begins with `first`. It takes that edition over, even if it fails.
#[unsafe(no_mangle)]
pub extern "C" fn shinglecast_carousel_new(
    first: Option<Box<Edition>>,
    out: Option<&mut MaybeUninit<*mut Carousel>>,
) -> Status {
    hand_over(out, || Ok(Some(Carousel(engine::Carousel::new(given(first, "first")?.0)))))
}

/// Tells whether the newest version has waited long enough for the receivers of the one before.
/// Prepare the next one only then, so that it has all the changes that were made meanwhile.
#[unsafe(no_mangle)]
pub extern "C" fn shinglecast_carousel_is_ready(
    carousel: Option<&Carousel>,
    out: Option<&mut MaybeUninit<bool>>,
) -> Status {
    guard(|| {
        given(out, "out")?.write(given(carousel, "carousel")?.0.is_ready());
        Ok(())
    })
}

/// Makes `next` the newest version. It takes that edition over, even if it fails. Before the
/// carousel is ready, this may leave receivers behind for a while.
#[unsafe(no_mangle)]
pub extern "C" fn shinglecast_carousel_replace(
    carousel: Option<&mut Carousel>,
    next: Option<Box<Edition>>,
) -> Status {
    guard(|| {
        given(carousel, "carousel")?.0.replace(given(next, "next")?.0);
        Ok(())
    })
}

/// Writes the next packet into `buffer`, and its length to `len`. The buffer must fit the packets of
/// every version on the air. If it is too short, `len` gets the size that is needed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn shinglecast_carousel_next_packet(
    carousel: Option<&mut Carousel>,
    buffer: *mut u8,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
) -> Status {
    guard(|| {
        let Carousel(carousel) = given(carousel, "carousel")?;
        // Whose turn it is shows only once the packet is used up, so either must fit.
        let held_size = carousel.held().map_or(0, |held| held.packet_size.get());
        let largest = carousel.newest().info().packet_size.get().max(held_size);
        let len = given(len, "len")?.write(largest);
        // SAFETY: by the header's contract.
        let buffer = unsafe { room(buffer, capacity, largest) }?;
        let packet =
            carousel.try_next_packet().map_err(|error| Failure::new(Status::Failed, error))?;
        buffer[..packet.len()].write_copy_of_slice(packet);
        *len = packet.len();
        Ok(())
    })
}

/// Frees a carousel and its editions. Null is allowed.
#[unsafe(no_mangle)]
pub extern "C" fn shinglecast_carousel_free(carousel: Option<Box<Carousel>>) {
    drop(carousel);
}
