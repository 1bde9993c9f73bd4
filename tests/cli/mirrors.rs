//! What a mirror keeps safe and carries faithfully.
