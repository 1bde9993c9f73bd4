//! A sender that watches a busy source.
