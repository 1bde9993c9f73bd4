//! The C interface. `include/shinglecast.h` is made from these sources.
//!
//! Handles cross as references and boxes in an `Option`, which C sees as pointers that may be null.
//! Only `boundary` touches raw pointers, and no panic leaves it.

mod boundary;
mod carousel;
mod patch;
mod push_outcome;
mod receive_options;
mod receiver;
mod send_options;
mod sender;
mod status;
