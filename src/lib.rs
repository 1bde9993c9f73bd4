//! rsync for links that only go one way.
mod algebra;
mod graph;
mod identity;
pub mod limits;
mod parallel;
pub mod reconcile;
mod shingle;
pub mod uniqueness;
pub use identity::*;
pub use shingle::{Alphabet, ShingleLength};
