//! The fewest bytes: levels, filters and tuning.
