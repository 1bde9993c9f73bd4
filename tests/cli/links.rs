//! Links that fail or are slow.
