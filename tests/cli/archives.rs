//! Archives that the sender opens.
