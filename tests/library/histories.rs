//! Seeded histories of versions, on a simulated link and clock.
