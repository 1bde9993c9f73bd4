//! Filters: reversible transforms of the whole string, which come before it is cut.

pub(crate) mod code;
