//! The time, as an argument, so that what depends on it can be tested without waiting.

use std::time::{Duration, Instant};

pub trait Clock {
    fn now(&self) -> Instant;

    fn sleep(&self, duration: Duration);

    fn since(&self, earlier: Instant) -> Duration {
        self.now().saturating_duration_since(earlier)
    }
}

pub struct SystemClock;

impl Clock for SystemClock {
    fn now(&self) -> Instant {
        Instant::now()
    }

    fn sleep(&self, duration: Duration) {
        std::thread::sleep(duration);
    }
}

/// A clock that moves only while somebody sleeps.
#[cfg(test)]
pub struct SimulatedClock<'a> {
    start: Instant,
    passed: std::cell::Cell<Duration>,
    /// What happens in the world by the end of a sleep, given the time since the start.
    world: &'a dyn Fn(Duration),
}

#[cfg(test)]
impl<'a> SimulatedClock<'a> {
    pub fn new(world: &'a dyn Fn(Duration)) -> Self {
        Self { start: Instant::now(), passed: Default::default(), world }
    }

    pub fn passed(&self) -> Duration {
        self.passed.get()
    }
}

#[cfg(test)]
impl Clock for SimulatedClock<'_> {
    fn now(&self) -> Instant {
        self.start + self.passed()
    }

    fn sleep(&self, duration: Duration) {
        self.passed.set(self.passed() + duration);
        (self.world)(self.passed());
    }
}
