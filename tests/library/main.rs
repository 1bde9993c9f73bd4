//! The library, through its public interface.

#[path = "../common/mod.rs"]
mod common;
mod files;
mod forgery;
mod link;
mod loss;
#[cfg(feature = "zstd")]
mod patches;
mod reconcile;
mod streams;
#[cfg(feature = "sign")]
mod trust;
mod uniqueness;
mod versions;
