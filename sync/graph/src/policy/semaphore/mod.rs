//! The semaphore and the read-write lock without their guards: one word, a few owners, and the way into the
//! graph.
//!
//! | Bits  | Field                                                                                 |
//! |-------|---------------------------------------------------------------------------------------|
//! | 63–10 | permits that anyone may take                                                          |
//! | 9–2   | one for each slot that names an owner of whom the graph does not know                 |
//! | 1     | `MORE`: there are more permits than that, which did not fit                           |
//! | 0     | `SLOW`, alone: the line has them all, and only the holder of its lock changes the word |
//!
//! A taker writes its id in a vacant slot, and then takes its permits and sets the slot's bit in one step. So
//! whoever makes the word `SLOW` finds every owner, wherever that was preempted. It gives each a hold, which
//! takes the id's place in the slot. Only its taker vacates a slot.

mod ownership;
mod take;

use std::fmt;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use async_pi_kernel::shim::{AtomicBool, AtomicU64};

pub use self::ownership::Ownership;
use self::ownership::Record;
pub use self::take::Take;
use super::waitlist::Waitlist;
use crate::event::Kind;
use crate::graph::{Graph, Hold, Line, Locked, Place, Waiter, current, make_room};
use crate::id::AgentId;
use crate::link::{self, AtomicLink, same};
use crate::pool::Pooled;

const SLOTS: usize = if cfg!(loom) { 2 } else { 8 };
const VACANT: u64 = 0;

const SLOW: u64 = 1;
const MORE: u64 = 2;
const FIRST_SLOT: u64 = 4;
const PERMIT: u64 = FIRST_SLOT << SLOTS;

/// The most permits that the word is given. It has room for as many again.
const WORD_LIMIT: usize = match u64::MAX / PERMIT / 2 {
    limit if limit < RawSemaphore::MAX_PERMITS as u64 => limit as usize,
    _ => RawSemaphore::MAX_PERMITS,
};

/// How often a thread may lose a race for the word before it takes the lock instead.
const TRIES: usize = if cfg!(loom) { 1 } else { 16 };

/// Hands out permits, and knows who has them.
pub struct RawSemaphore {
    word: AtomicU64,
    slots: [AtomicU64; SLOTS],
    is_closed: AtomicBool,
    waiters: Waitlist,
    /// The line that has the permits which are not in the word. It is an old one after a fork.
    counted_in: AtomicLink<Line>,
    /// Those permits, until there is a line.
    first_surplus: usize,
}

/// The word for `count` permits, and how many of them it leaves out.
const fn word_for(count: usize) -> (u64, usize) {
    match count.saturating_sub(WORD_LIMIT) {
        0 => (count as u64 * PERMIT, 0),
        surplus => ((WORD_LIMIT as u64 * PERMIT) | MORE, surplus),
    }
}

#[inline]
fn count_of(word: u64) -> usize {
    (word / PERMIT) as usize
}

#[inline]
fn is_whole(word: u64) -> bool {
    word & (SLOW | MORE) == 0
}

impl RawSemaphore {
    /// The most permits that may be available.
    pub const MAX_PERMITS: usize = usize::MAX >> 3;

    /// With `count` permits, and no memory.
    pub const fn new(count: usize, kind: Kind, name: Option<&'static str>) -> Self {
        let (word, first_surplus) = word_for(count);
        Self {
            word: AtomicU64::new(word),
            slots: [const { AtomicU64::new(VACANT) }; SLOTS],
            is_closed: AtomicBool::new(false),
            waiters: Waitlist::new(kind, name),
            counted_in: AtomicLink::none(),
            first_surplus,
        }
    }

    /// Changes the word as `change` says, unless that refuses, it is `SLOW`, or others keep coming first.
    #[inline]
    fn try_change(&self, change: impl Fn(u64) -> Option<u64>) -> bool {
        let mut old = self.word.load(Relaxed);
        for _ in 0..TRIES {
            let Some(new) = change(old).filter(|_| old & SLOW == 0) else {
                break;
            };
            match self.word.compare_exchange(old, new, AcqRel, Relaxed) {
                Ok(_) => return true,
                Err(word) => old = word,
            }
        }
        false
    }

    /// Runs `operation` on the line, with all permits and owners in it.
    #[inline]
    fn with_line<R>(&self, operation: impl FnOnce(&Locked<'_>) -> R) -> R {
        let graph = Graph::enter();
        let line = self.waiters.line(&graph);
        let counted_in = self.counted_in.load(Acquire);
        if !same(counted_in, Some(line.line)) {
            let kept = counted_in.map_or(self.first_surplus, |old| old.permits.get());
            line.permits.set(kept);
            self.counted_in.store(Some(line.line), Release);
        }
        if self.word.load(Relaxed) != SLOW {
            self.move_into(&line);
        }
        let result = operation(&line);
        if line.waits.get() == 0 && !self.is_closed.load(Relaxed) {
            let (word, surplus) = word_for(line.permits.get());
            line.permits.set(surplus);
            self.word.store(word, Release);
        }
        result
    }

    #[inline(never)]
    fn move_into(&self, line: &Locked<'_>) {
        let word = self.word.swap(SLOW, AcqRel);
        line.permits.set(line.permits.get() + count_of(word));
        for (index, slot) in self.slots.iter().enumerate() {
            if word & FIRST_SLOT << index != 0 {
                let hold = line.add_owner(AgentId::from_bits(slot.load(Relaxed)));
                slot.store(link::to_bits(hold), Relaxed);
            }
        }
    }

    /// Only inside [`with_line`](Self::with_line). A hold from before a fork is gone.
    #[inline]
    fn hold_of(&self, ownership: &Ownership) -> Option<&'static Hold> {
        let hold = match ownership.record() {
            Record::None => None,
            // SAFETY: the slot's bit was set, so `move_into` has put a hold there.
            Record::Slot(index) => unsafe { link::from_bits(self.slots[index].load(Relaxed)) },
            Record::Hold(hold) => Some(hold),
        };
        hold.filter(|hold| hold.is_current())
    }

    #[inline]
    fn vacate(&self, ownership: Ownership) {
        if let Record::Slot(index) = ownership.record() {
            self.slots[index].store(VACANT, Release);
        }
    }

    /// Takes `count` permits for `id`, if that needs no graph.
    #[inline]
    fn take_free(&self, count: usize, id: AgentId) -> Option<Ownership> {
        if count == 0 {
            return (!self.is_closed()).then_some(Ownership::NOBODY);
        }
        if count_of(self.word.load(Relaxed)) < count {
            return None;
        }
        let index = self.slots.iter().position(|slot| {
            slot.load(Relaxed) == VACANT
                && slot
                    .compare_exchange(VACANT, id.bits(), Acquire, Relaxed)
                    .is_ok()
        })?;
        let ownership = Ownership::by_slot(index);
        let take = |word: u64| Some(word.checked_sub(count as u64 * PERMIT)? | FIRST_SLOT << index);
        if self.try_change(take) {
            return Some(ownership);
        }
        self.vacate(ownership);
        None
    }

    /// Takes `count` permits if it is open and that needs no waiting.
    #[inline]
    pub fn try_acquire(&self, count: usize) -> Option<Ownership> {
        self.take_free(count, current::id_or_thread())
            .or_else(|| self.try_acquire_contended(count))
    }

    #[inline(never)]
    fn try_acquire_contended(&self, count: usize) -> Option<Ownership> {
        let word = self.word.load(Acquire);
        if is_whole(word) && count_of(word) < count {
            return None;
        }
        make_room();
        let waiter = Waiter::calling();
        self.with_line(|line| (!self.is_closed()).then(|| line.try_acquire(count, &waiter))?)
            .map(Ownership::by_hold)
    }

    /// Waits for `count` permits. Gives none if it is closed first.
    #[inline]
    pub fn acquire(&self, count: usize) -> Take<'_> {
        Take {
            semaphore: self,
            count,
            place: Place::new(),
        }
    }

    /// Gives back `count` permits, and ends `ownership`.
    #[inline]
    pub fn release(&self, count: usize, ownership: Ownership) {
        let is_done = match ownership.record() {
            Record::None => self.try_add(count, 0),
            Record::Slot(index) => self.try_add(count, FIRST_SLOT << index),
            Record::Hold(_) => false,
        };
        if !is_done {
            return self.release_contended(count, ownership);
        }
        self.vacate(ownership);
    }

    /// Adds permits to the word, and clears the bit `slot`, which has to be set.
    #[inline]
    fn try_add(&self, count: usize, slot: u64) -> bool {
        self.try_change(|word| {
            let fits = count_of(word).saturating_add(count) <= WORD_LIMIT;
            (fits && word & slot == slot).then(|| (word ^ slot) + count as u64 * PERMIT)
        })
    }

    #[inline(never)]
    fn release_contended(&self, count: usize, ownership: Ownership) {
        self.with_line(|line| line.give_back(count, self.hold_of(&ownership)));
        self.vacate(ownership);
    }

    /// How many permits are neither taken nor set aside for a waiter.
    pub fn available(&self) -> usize {
        match self.word.load(Acquire) {
            word if is_whole(word) => count_of(word),
            _ => self.with_line(available_in),
        }
    }

    /// Adds `count` permits, unless that would make more than [`MAX_PERMITS`](Self::MAX_PERMITS) available.
    #[must_use]
    pub fn add(&self, count: usize) -> bool {
        is_whole(self.word.load(Relaxed)) && self.try_add(count, 0)
            || self.with_line(|line| {
                let fits = line.permits.get().saturating_add(count) <= Self::MAX_PERMITS;
                line.give_back(if fits { count } else { 0 }, None);
                fits
            })
    }

    /// Takes away up to `count` of the available permits. Returns how many that was.
    pub fn forget(&self, count: usize) -> usize {
        make_room();
        self.with_line(|line| {
            let count = count.min(available_in(line));
            line.permits.set(line.permits.get() - count);
            count
        })
    }

    /// Makes the caller the owner that `ownership` names.
    pub fn adopt(&self, ownership: &mut Ownership) {
        let id = current::id_or_thread();
        make_room();
        let hold = self.with_line(|line| match self.hold_of(ownership) {
            Some(old) => line.replace_owner(old, id),
            None => line.add_owner(id),
        });
        self.vacate(std::mem::replace(ownership, Ownership::by_hold(hold)));
    }

    /// A second ownership for the owner that `ownership` names.
    pub fn duplicate(&self, ownership: &Ownership) -> Ownership {
        make_room();
        self.with_line(|line| Some(line.add_owner(self.hold_of(ownership)?.id.get())))
            .map_or(Ownership::NOBODY, Ownership::by_hold)
    }

    /// Refuses all who wait, and all who come later.
    pub fn close(&self) {
        make_room();
        self.with_line(|line| {
            self.is_closed.store(true, Release);
            line.notify_all();
        });
    }

    /// Whether it has been closed.
    #[inline]
    pub fn is_closed(&self) -> bool {
        self.is_closed.load(Acquire)
    }
}

/// What a line has is set aside for its first waiter.
fn available_in(line: &Locked<'_>) -> usize {
    match line.len() {
        0 => line.permits.get(),
        _ => 0,
    }
}

impl Drop for RawSemaphore {
    /// Any owner that is left has leaked its guard.
    #[inline]
    fn drop(&mut self) {
        let remove_one = |line: Locked<'_>| line.owners.first().map(|hold| line.remove_owner(hold));
        while self.waiters.has_line()
            && (self.waiters.find(&Graph::enter()))
                .filter(|line| line.waits.get() == 0)
                .and_then(remove_one)
                .is_some()
        {}
    }
}

impl fmt::Debug for RawSemaphore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.waiters.fmt(f)
    }
}
