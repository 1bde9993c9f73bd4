//! A receiver that follows versions.
