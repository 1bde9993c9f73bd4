//! Fork and join: through `rayon` where that feature is on, one after the other where not.
//!
//! Results never depend on which it is, or on the number of threads.

#[cfg(feature = "rayon")]
use rayon::prelude::*;

pub(crate) fn threads() -> usize {
    #[cfg(feature = "rayon")]
    return rayon::current_num_threads();
    #[cfg(not(feature = "rayon"))]
    1
}

pub(crate) fn join<A: Send, B: Send>(
    a: impl FnOnce() -> A + Send,
    b: impl FnOnce() -> B + Send,
) -> (A, B) {
    #[cfg(feature = "rayon")]
    return rayon::join(a, b);
    #[cfg(not(feature = "rayon"))]
    (a(), b())
}

/// [`join`] for work that is only sometimes large enough to pay for waking a thread.
pub(crate) fn join_if<A: Send, B: Send>(
    large: bool,
    a: impl FnOnce() -> A + Send,
    b: impl FnOnce() -> B + Send,
) -> (A, B) {
    if large { join(a, b) } else { (a(), b()) }
}

/// Runs `large` work on one of the pool's threads. Allocators keep freed memory for each thread, so
/// heavy work on the caller's thread as well would raise the peak by half.
pub(crate) fn within_pool<T: Send>(large: bool, work: impl FnOnce() -> T + Send) -> T {
    join_if(large, work, || ()).0
}

pub(crate) fn map<T: Send, U: Send>(
    items: impl IntoIterator<Item = T>,
    f: impl Fn(T) -> U + Sync + Send,
) -> Vec<U> {
    let items: Vec<T> = items.into_iter().collect();
    #[cfg(feature = "rayon")]
    if items.len() > 1 {
        return items.into_par_iter().map(f).collect();
    }
    items.into_iter().map(f).collect()
}

/// [`map`] for work that is only sometimes large enough to pay for waking a thread.
pub(crate) fn map_if<T: Send, U: Send>(
    large: bool,
    items: impl IntoIterator<Item = T>,
    f: impl Fn(T) -> U + Sync + Send,
) -> Vec<U> {
    if large { map(items, f) } else { items.into_iter().map(f).collect() }
}

pub(crate) fn sort<T: Ord + Send>(items: &mut [T]) {
    #[cfg(feature = "rayon")]
    if items.len() >= 1 << 14 {
        // The standard sort is the faster one on each half.
        let (low, _, high) = items.select_nth_unstable(items.len() / 2);
        rayon::join(|| low.sort_unstable(), || high.sort_unstable());
        return;
    }
    items.sort_unstable();
}
