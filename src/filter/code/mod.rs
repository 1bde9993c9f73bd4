//! Filters for machine code, which move its addresses aside.

pub(crate) mod x86;
