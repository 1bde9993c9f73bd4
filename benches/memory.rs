//! The peak heap of each end for small files: `cargo bench --bench memory`.
//!
//! Each figure leaves out the file itself, and what a first run has set up for good, such as threads.

#[path = "../tests/common/mod.rs"]
mod common;

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use shinglecast::{Bytes, ReceiveOptions, Receiver, SendOptions, Sender};

use common::{edited, text};

/// The system's allocator, which counts the bytes in use and the most that have been.
struct Counting {
    used: AtomicUsize,
    peak: AtomicUsize,
}

#[global_allocator]
static HEAP: Counting = Counting { used: AtomicUsize::new(0), peak: AtomicUsize::new(0) };

#[expect(unsafe_code, reason = "an allocator cannot be written without")]
// SAFETY: Every call is passed on to the system's allocator as it is.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        self.peak.fetch_max(self.used.fetch_add(layout.size(), Relaxed) + layout.size(), Relaxed);
        // SAFETY: The caller has made the same promises.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        self.used.fetch_sub(layout.size(), Relaxed);
        // SAFETY: The caller has made the same promises.
        unsafe { System.dealloc(pointer, layout) }
    }
}

/// The most kilobytes that `work` adds to the heap, the second time that it is done.
fn peak(work: impl Fn()) -> usize {
    work();
    let before = HEAP.used.load(Relaxed);
    HEAP.peak.store(before, Relaxed);
    work();
    (HEAP.peak.load(Relaxed) - before).div_ceil(1000)
}

fn measure(new: &Bytes, flag: &str, options: &SendOptions) {
    let sender = || Sender::new(new.clone(), options.clone()).unwrap();
    // Enough for a receiver with no file.
    let (mut recording, count) = (sender(), new.len() / 500 + 10);
    let packets = Vec::from_iter((0..count).map(|_| recording.next_packet().to_vec()));
    let send = || {
        let mut sender = sender();
        (0..count).for_each(|_| _ = sender.next_packet());
    };
    let receive = |old: &Bytes| {
        let mut receiver = Receiver::new(old.clone(), ReceiveOptions::default());
        let received = packets.iter().find_map(|packet| {
            receiver.push(packet);
            receiver.solve()
        });
        assert!(received.unwrap().data == new);
    };
    let [updated, fresh] =
        [edited(new, 1, 2).into(), Bytes::new()].map(|old| peak(|| receive(&old)));
    println!("{:7} {flag:7} {:7} {updated:9} {fresh:8}", new.len(), peak(send));
}

fn main() {
    println!("   size flag     sender  one edit  no file  (kB)");
    let mut packed = SendOptions::default();
    packed.pack = true;
    let ways =
        [("", SendOptions::default()), ("-z", packed), ("--best", SendOptions::default().best())];
    for size in [1900, 19_000, 190_000] {
        let new = Bytes::from(text(1, size)).slice(..size);
        for (flag, mut options) in ways.clone() {
            options.start = Some(0);
            measure(&new, flag, &options);
        }
        drop(new);
        println!("Set up for good so far: {} kB", HEAP.used.load(Relaxed).div_ceil(1000));
    }
}
