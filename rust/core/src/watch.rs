//! How long loops report progress and learn that they must stop.

use crate::{Error, Result};

/// Units of effort between polls. A unit is roughly one memory access.
const POLL_EVERY: u64 = 1 << 16;

/// Calls its owner back at short intervals with the progress made since the last call.
pub struct Watch<'a> {
    poll: Box<dyn FnMut(u128) -> bool + 'a>,
    effort: u64,
    progress: u128,
}

impl<'a> Watch<'a> {
    /// `poll` returns whether to go on.
    pub fn new(poll: impl FnMut(u128) -> bool + 'a) -> Self {
        Self { poll: Box::new(poll), effort: 0, progress: 0 }
    }

    /// A watch that never stops the work.
    pub fn idle() -> Self {
        Self::new(|_| true)
    }

    /// Records progress, in the unit that the task reports.
    #[inline]
    pub fn advance(&mut self, progress: impl Into<u128>) {
        self.progress += progress.into();
    }

    /// Records effort, and polls when enough has been spent.
    #[inline]
    pub fn work(&mut self, effort: usize) -> Result<()> {
        self.effort += effort as u64;
        if self.effort >= POLL_EVERY { self.poll() } else { Ok(()) }
    }

    /// Runs a part of the task whose own progress is in another unit.
    pub fn unreported<T>(&mut self, part: impl FnOnce(&mut Watch) -> Result<T>) -> Result<T> {
        part(&mut Watch::new(|_| self.poll().is_ok()))
    }

    /// Polls now.
    #[cold]
    pub fn poll(&mut self) -> Result<()> {
        self.effort = 0;
        if (self.poll)(std::mem::take(&mut self.progress)) { Ok(()) } else { Err(Error::Stopped) }
    }
}
