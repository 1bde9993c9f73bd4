//! Versions that keep coming, as the sender shares out the air.
