//! Live trees.
