//! Who owns and awaits what, and from that, where the kernel cannot serve as an oracle.
//!
//! Linux 6.18 departs from its own rule in three places, in none of which async-pi follows it:
//!
//! 1. An owner that got its lock with others left in line falls below them if its base is lowered.
//! 2. A fall stops at an owner whose top waiter is then at another of its locks, and the rest of the
//!    chain keeps the old boost.
//! 3. If one of those left in line had changed priority there, a waiter at another lock of the new
//!    owner may fail to boost it.

use crate::program::{ACTORS, MUTEXES};

#[derive(Default)]
pub struct Lines {
    pub owners: [Option<usize>; MUTEXES],
    pub effective: [u8; ACTORS],
    waits: [Option<Wait>; ACTORS],
    /// Whether others were left in line when the owner got it.
    came_with_line: [bool; MUTEXES],
}

#[derive(Clone, Copy)]
struct Wait {
    mutex: usize,
    /// The waiter's priority when it came.
    level: Option<u8>,
    has_moved: bool,
}

impl Lines {
    pub fn ask(&mut self, actor: usize, mutex: usize) {
        self.waits[actor] = Some(Wait {
            mutex,
            level: None,
            has_moved: false,
        });
    }

    pub fn acquire(&mut self, actor: usize, mutex: usize) {
        assert_eq!(self.owners[mutex].replace(actor), None, "two owners");
        self.waits[actor] = None;
        self.came_with_line[mutex] = self.has_line(mutex);
    }

    pub fn observe(&mut self, effective: [u8; ACTORS]) {
        self.effective = effective;
        for (wait, level) in self.waits.iter_mut().zip(effective) {
            if let Some(wait) = wait {
                wait.has_moved |= *wait.level.get_or_insert(level) != level;
            }
        }
    }

    pub fn is_waiting(&self, actor: usize) -> bool {
        self.waits[actor].is_some()
    }

    pub fn each_has_an_owner(&self) -> bool {
        self.waits
            .iter()
            .flatten()
            .all(|wait| self.owners[wait.mutex].is_some())
    }

    pub fn would_close_cycle(&self, actor: usize, mutex: usize) -> bool {
        self.chain(mutex).any(|owner| owner == actor)
    }

    /// Departures 1 and 2.
    pub fn kernel_may_botch_base(&self, actor: usize, level: u8) -> bool {
        let falls_too_far = self.left_in_line().any(|(waiter, wait)| {
            self.owners[wait.mutex] == Some(actor) && self.effective[waiter] > level
        });
        let is_fork = |owner| self.is_waiting(owner) && self.has_several_lines(owner);
        let stops_short = level < self.effective[actor]
            && self.waits[actor].is_some_and(|wait| self.chain(wait.mutex).any(is_fork));
        falls_too_far || stops_short
    }

    /// Departure 3.
    pub fn kernel_may_miss_boost(&self) -> bool {
        self.left_in_line().any(|(_, wait)| {
            wait.has_moved
                && self.owners[wait.mutex].is_some_and(|owner| self.has_several_lines(owner))
        })
    }

    /// The waiters that may have been there before the owner.
    fn left_in_line(&self) -> impl Iterator<Item = (usize, Wait)> {
        let waits = (0..ACTORS).filter_map(|actor| Some((actor, self.waits[actor]?)));
        waits.filter(|(_, wait)| self.came_with_line[wait.mutex])
    }

    /// The owner of `mutex`, the owner of what that waits for, and so on.
    fn chain(&self, mutex: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(self.owners[mutex], |&owner| {
            self.owners[self.waits[owner]?.mutex]
        })
    }

    fn has_line(&self, mutex: usize) -> bool {
        self.waits.iter().flatten().any(|wait| wait.mutex == mutex)
    }

    fn has_several_lines(&self, owner: usize) -> bool {
        let is_one = |&mutex: &usize| self.owners[mutex] == Some(owner) && self.has_line(mutex);
        (0..MUTEXES).filter(is_one).count() > 1
    }
}
