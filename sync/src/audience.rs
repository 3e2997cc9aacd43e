//! The part that `watch` and `broadcast` have in common: many senders, and many receivers that all get to hear.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use async_pi_graph::current;
use async_pi_graph::policy::{Kind, Monitor, MonitorGuard, Waitlist};
use async_pi_kernel::shim::{AtomicBool, AtomicU64};

use crate::adoption::Adoption;

/// Counts the ends of a channel, and has each side wait for the other.
pub(crate) struct Audience {
    /// The counts change under it, and can be read without.
    monitor: Monitor<()>,
    senders: AtomicU64,
    receivers: AtomicU64,
    is_publishing: AtomicBool,
    /// The adopted senders own it.
    awaiting_news: Waitlist,
    awaiting_close: Waitlist,
}

impl Audience {
    /// With one sender and no receiver. Diagnostics call it `name`.
    pub const fn new(name: &'static str) -> Self {
        Self {
            monitor: Monitor::new(()),
            senders: AtomicU64::new(1),
            receivers: AtomicU64::new(0),
            is_publishing: AtomicBool::new(false),
            awaiting_news: Waitlist::new(Kind::Message, Some(name)),
            awaiting_close: Waitlist::new(Kind::Notification, Some("the closing of a channel")),
        }
    }

    #[inline]
    pub fn senders(&self) -> usize {
        self.senders.load(Acquire) as usize
    }

    #[inline]
    pub fn receivers(&self) -> usize {
        self.receivers.load(Acquire) as usize
    }

    /// Keeps the counts as they are.
    #[inline]
    pub fn lock(&self) -> Locked<'_> {
        Locked {
            _guard: self.monitor.lock(),
            audience: self,
        }
    }

    /// Has the waiting receivers lend to the caller, for as long as it is the owner in `adoption`.
    pub fn adopt(&self, adoption: &Adoption) {
        adoption.adopt(|id| self.awaiting_news.add_owner(id));
    }

    /// Call after seeing news, with no monitor held. If a sender was preempted while it [published](Locked::publish)
    /// them, this boosts it through the rest, so that a higher receiver is not left asleep behind the caller.
    #[inline]
    pub fn let_sender_finish(&self) {
        if self.is_publishing.load(Acquire) && !current::is_normal_task() {
            drop(self.monitor.lock());
        }
    }

    /// Waits until `has_news`, or there are no senders. Dropping the future takes back its boost.
    #[inline]
    pub fn news(&self, has_news: impl Fn() -> bool) -> impl Future<Output = ()> {
        self.awaiting_news
            .until(move || has_news() || self.senders() == 0)
    }

    /// Waits until there are no receivers.
    pub fn deserted(&self) -> impl Future<Output = ()> {
        self.awaiting_close.until(|| self.receivers() == 0)
    }
}

/// Holds the lock of an [`Audience`].
pub(crate) struct Locked<'a> {
    _guard: MonitorGuard<'a, ()>,
    audience: &'a Audience,
}

impl Locked<'_> {
    /// Runs `reveal`, which lets receivers see the news, and wakes those that wait, from the top.
    #[inline]
    pub fn publish(self, reveal: impl FnOnce()) {
        self.audience.is_publishing.store(true, Relaxed);
        reveal();
        self.audience.awaiting_news.announce();
        self.audience.is_publishing.store(false, Release);
    }

    /// Adds a sender, unless the last has gone. Returns whether it did.
    pub fn add_sender(&self) -> bool {
        self.audience.senders() != 0 && self.audience.senders.fetch_add(1, Relaxed) != 0
    }

    pub fn remove_sender(&self) {
        if self.audience.senders.fetch_sub(1, AcqRel) == 1 {
            self.audience.awaiting_news.announce();
        }
    }

    pub fn add_receiver(&self) {
        self.audience.receivers.fetch_add(1, Relaxed);
    }

    pub fn remove_receiver(&self) {
        if self.audience.receivers.fetch_sub(1, AcqRel) == 1 {
            self.audience.awaiting_close.announce();
        }
    }
}
