//! Has glibc give large blocks back to the system, and keep few arenas.
//!
//! Left alone, it keeps what each thread has freed, so memory grows with the number of cores: a
//! reconciliation that holds 100 MB at its peak stays resident with 181 MB on 64 threads, and
//! with 124 MB under these settings. Each arena also reserves 64 MiB against `ulimit -v`.

/// Must run before any other thread starts.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[expect(unsafe_code, reason = "glibc's settings have no safe wrapper")]
pub fn tune() {
    use nix::libc::{M_ARENA_MAX, M_MMAP_THRESHOLD, M_TRIM_THRESHOLD, mallopt};
    // Fixing the threshold for mappings also fixes that for trimming, at a costly 128 kB.
    let settings = [
        ("MALLOC_ARENA_MAX", M_ARENA_MAX, 2),
        ("MALLOC_MMAP_THRESHOLD_", M_MMAP_THRESHOLD, 16 << 20),
        ("MALLOC_TRIM_THRESHOLD_", M_TRIM_THRESHOLD, 32 << 20),
    ];
    for (variable, setting, value) in settings {
        if std::env::var_os(variable).is_none() {
            // SAFETY: `mallopt` takes two integers and only changes the allocator's policy. No
            // other thread exists yet that could be allocating.
            unsafe { mallopt(setting, value) };
        }
    }
}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
pub fn tune() {}
