//! Notifications, of which one is kept if nobody waits: `Notify` without its futures.
//!
//! | Bits | Field                                                                                |
//! |------|--------------------------------------------------------------------------------------|
//! | 63–2 | how many broadcasts there have been                                                  |
//! | 1    | `KEPT`: a notification is there for the next waiter                                  |
//! | 0    | `SLOW`: somebody may wait, and only the holder of the line's lock may change the word |

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::task::{Poll, Waker, ready};

use async_pi_kernel::shim::AtomicU64;

use super::waitlist::Waitlist;
use crate::budget;
use crate::event::Kind;
use crate::graph::{Graph, Locked, Notice, Owner, Place, Terms, Waiter, Wants};
use crate::id::AgentId;

const SLOW: u64 = 1;
const KEPT: u64 = 2;
const BROADCAST: u64 = 4;

/// Those who wait to be notified, and a notification for the next if there are none.
#[derive(Debug)]
pub struct RawNotify {
    word: AtomicU64,
    waiters: Waitlist,
}

/// One wait for a [`RawNotify`], to which every call has to go. [Cancel](RawNotify::cancel) it at the end.
#[derive(Debug)]
pub struct NotifyWait {
    /// Any later broadcast ends it.
    broadcasts: u64,
    place: Place,
    is_over: bool,
}

impl NotifyWait {
    /// Whether it can end at `word`, and if so the word that it leaves.
    #[inline]
    fn end_at(&self, word: u64) -> Option<u64> {
        if word / BROADCAST != self.broadcasts {
            return Some(word);
        }
        (word & KEPT != 0).then_some(word & !KEPT)
    }
}

impl RawNotify {
    /// With no waiter or notification, and no memory.
    pub const fn new(name: Option<&'static str>) -> Self {
        Self {
            word: AtomicU64::new(0),
            waiters: Waitlist::new(Kind::Notification, name),
        }
    }

    /// Changes the word from `old`, unless somebody may wait or has changed it first.
    #[inline]
    fn try_change(&self, old: u64, new: u64) -> bool {
        old & SLOW == 0
            && self
                .word
                .compare_exchange(old, new, AcqRel, Relaxed)
                .is_ok()
    }

    /// Lets `change` at the line and the word, which nobody else can change meanwhile.
    #[inline]
    fn with_line(&self, change: impl FnOnce(&Locked<'_>, u64) -> u64) {
        let graph = Graph::enter();
        let line = self.waiters.line(&graph);
        let mut word = self.word.load(Acquire);
        if word & SLOW == 0 {
            word = self.word.fetch_or(SLOW, AcqRel);
        }
        let word = change(&line, word & !SLOW);
        let slow = if line.len() == 0 { 0 } else { SLOW };
        self.word.store(word | slow, Release);
    }

    /// Notifies those whom `notice` names. One for a single waiter is kept if there is none.
    #[inline]
    pub fn notify(&self, notice: Notice) {
        let word = self.word.load(Relaxed);
        let unheard = match notice {
            Notice::One | Notice::Last => word | KEPT,
            Notice::All => word.wrapping_add(BROADCAST),
        };
        if !self.try_change(word, unheard) {
            self.notify_waiting(notice);
        }
    }

    #[inline(never)]
    fn notify_waiting(&self, notice: Notice) {
        self.with_line(|line, word| match notice {
            Notice::One if line.notify_one() => word,
            Notice::Last if line.notify_last() => word,
            Notice::One | Notice::Last => word | KEPT,
            Notice::All => {
                // A waiter may run, and begin a new wait, before the line is unlocked.
                let word = word.wrapping_add(BROADCAST);
                self.word.store(word | SLOW, Release);
                line.notify_all();
                word
            }
        });
    }

    /// Has the waiters lend to `id`. Call [`make_room`](super::make_room) first.
    pub fn add_owner(&self, id: AgentId) -> Owner {
        self.waiters.add_owner(id)
    }

    /// A wait that hears broadcasts from now on, and is not yet in line.
    #[inline]
    pub fn wait(&self) -> NotifyWait {
        NotifyWait {
            broadcasts: self.word.load(Acquire) / BROADCAST,
            place: Place::new(),
            is_over: false,
        }
    }

    /// Puts `wait` in line if it is not, without a waker. Returns whether it is over.
    pub fn enable(&self, wait: &mut NotifyWait) -> bool {
        if wait.place.is_taken() {
            wait.is_over = match wait.end_at(self.word.load(Acquire) & !KEPT) {
                Some(_) => wait.place.cancel().is_some(),
                None => wait.place.take_notice().is_some(),
            };
        } else if !wait.is_over && !self.try_end(wait, self.word.load(Acquire)) {
            self.join(wait, Waiter::without_waker());
        }
        wait.is_over
    }

    /// One poll of `wait`.
    #[inline]
    pub fn poll(&self, wait: &mut NotifyWait, waker: &Waker) -> Poll<()> {
        if wait.place.is_taken() {
            if wait.place.take_notice().is_none() {
                ready!(wait.place.poll(&mut Waiter::polling(waker), Terms::Lasting));
            }
        } else if !wait.is_over {
            let word = self.word.load(Acquire);
            // A wait that is pending has to be in line, so the budget may only put off one that would end.
            if wait.end_at(word).is_some() {
                ready!(budget::check(waker));
            }
            if !self.try_end(wait, word) && !self.join(wait, Waiter::polling(waker)) {
                return Poll::Pending;
            }
        }
        wait.is_over = true;
        budget::spend();
        Poll::Ready(())
    }

    #[inline]
    fn try_end(&self, wait: &mut NotifyWait, word: u64) -> bool {
        wait.is_over = wait
            .end_at(word)
            .is_some_and(|left| left == word || self.try_change(word, left));
        wait.is_over
    }

    /// Returns whether the wait has ended instead.
    #[inline(never)]
    fn join(&self, wait: &mut NotifyWait, mut waiter: Waiter) -> bool {
        self.with_line(|line, word| {
            let left = wait.end_at(word);
            wait.is_over = left.is_some();
            if !wait.is_over {
                let joined = line.join(&mut waiter, Wants::Notification(0), Terms::Lasting);
                wait.place.set(joined);
            }
            left.unwrap_or(word)
        });
        wait.is_over
    }

    /// Gives up `wait`. A notification for it alone, that it has not reported, goes to another.
    #[inline]
    pub fn cancel(&self, wait: &mut NotifyWait) {
        if let Some(notice @ (Notice::One | Notice::Last)) = wait.place.cancel() {
            self.notify(notice);
        }
    }
}
