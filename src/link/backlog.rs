//! The bounded queue between the thread that drains a link and the thread that solves.
//!
//! Pieces are packed into blocks, so the bound is on memory, whether they come as single bytes
//! from a serial line or as large datagrams. A piece is never split between blocks.

use std::collections::VecDeque;
use std::io;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

/// The size of a block, and so of the largest piece.
pub const BLOCK: usize = 64 << 10;

pub struct Backlog {
    state: Mutex<State>,
    changed: Condvar,
    max_blocks: usize,
}

#[derive(Default)]
struct State {
    blocks: VecDeque<Vec<u8>>,
    closed: bool,
    error: Option<io::Error>,
    /// Waking is a system call, too dear to make for every packet in case somebody sleeps.
    sleeper: bool,
}

pub enum Taken {
    Block(Vec<u8>),
    NothingYet,
    End,
}

impl Backlog {
    pub fn new(capacity: usize) -> Self {
        Self {
            state: Mutex::default(),
            changed: Condvar::new(),
            max_blocks: capacity.div_ceil(BLOCK),
        }
    }

    /// Adds a piece, waiting for room. False once the backlog is closed.
    pub fn put(&self, piece: &[u8]) -> bool {
        let mut state = self.lock();
        while !state.closed {
            let blocks = state.blocks.len();
            match state.blocks.back_mut() {
                Some(last) if last.len() + piece.len() <= BLOCK => last.extend_from_slice(piece),
                _ if blocks < self.max_blocks => {
                    let mut block = Vec::with_capacity(BLOCK);
                    block.extend_from_slice(piece);
                    state.blocks.push_back(block);
                }
                _ => {
                    state.sleeper = true;
                    state = self.changed.wait(state).unwrap_or_else(PoisonError::into_inner);
                    continue;
                }
            }
            self.wake(state);
            return true;
        }
        false
    }

    /// Admits nothing more. What is queued can still be taken, and then the error, if any.
    pub fn close(&self, outcome: io::Result<()>) {
        let mut state = self.lock();
        if !state.closed {
            state.closed = true;
            state.error = outcome.err();
        }
        self.wake(state);
    }

    /// The oldest block, without waiting.
    pub fn take(&self) -> io::Result<Taken> {
        let mut state = self.lock();
        match state.blocks.pop_front() {
            Some(block) => {
                self.wake(state);
                Ok(Taken::Block(block))
            }
            None if state.closed => state.error.take().map_or(Ok(Taken::End), Err),
            None => Ok(Taken::NothingYet),
        }
    }

    /// Waits at most `limit` for `take` to have news, and says whether it has.
    pub fn wait(&self, limit: Duration) -> bool {
        let idle = |state: &mut State| {
            let idle = state.blocks.is_empty() && !state.closed;
            state.sleeper |= idle;
            idle
        };
        let waited = self.changed.wait_timeout_while(self.lock(), limit, idle);
        !waited.unwrap_or_else(PoisonError::into_inner).1.timed_out()
    }

    fn wake(&self, mut state: MutexGuard<'_, State>) {
        if std::mem::take(&mut state.sleeper) {
            drop(state);
            self.changed.notify_all();
        }
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn everything_arrives_in_order_within_the_bound() {
        let mut random = fastrand::Rng::with_seed(1);
        let sent: Vec<u8> = (0..40 * BLOCK).map(|_| random.u8(..)).collect();
        let (backlog, mut heard) = (Backlog::new(2 * BLOCK), Vec::new());
        std::thread::scope(|scope| {
            scope.spawn(|| {
                assert!(sent.chunks(1201).all(|piece| backlog.put(piece)));
                backlog.close(Err(io::Error::other("unplugged")));
            });
            while let Ok(taken) = backlog.take() {
                assert!(backlog.lock().blocks.len() <= 2);
                match taken {
                    Taken::Block(block) => heard.extend(block),
                    Taken::NothingYet => assert!(backlog.wait(Duration::from_secs(60))),
                    Taken::End => panic!("the error was lost"),
                }
            }
        });
        assert!(heard == sent);
    }

    #[test]
    fn closing_frees_a_producer_that_waits_for_room() {
        let backlog = Backlog::new(BLOCK);
        assert!(backlog.put(&[0; BLOCK]));
        std::thread::scope(|scope| {
            let producer = scope.spawn(|| backlog.put(&[1]));
            backlog.close(Ok(()));
            assert!(!producer.join().unwrap());
        });
        assert!(matches!(backlog.take(), Ok(Taken::Block(block)) if block.len() == BLOCK));
        assert!(matches!(backlog.take(), Ok(Taken::End)));
    }
}
