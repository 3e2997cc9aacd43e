//! Notifying a line's waiters, one or all, and moving them on to other lines.
//!
//! A broadcast *picks* everyone in one step, by noting the last ticket, and releases them in batches. So a
//! waiter that comes back is not picked twice, and any thread can finish a preempted notifier's work.

use std::sync::atomic::Ordering::Release;

use async_pi_kernel::Priority;

use super::access::Locked;
use super::wait::{Notice, State, Wait, Wants};
use crate::event::LockEventKind as Event;
use crate::plist::{Ranked, Ticket};

/// The tickets that a broadcast keeps for picked waiters whose priority changes.
const KEPT_TICKETS: Ticket = 1 << 16;

impl Locked<'_> {
    /// Releases the first waiter that no broadcast has picked. Returns whether there was one.
    #[inline]
    pub fn notify_one(&self) -> bool {
        let first = self.first_unpicked();
        first.inspect(|first| self.release(first, Notice::One));
        self.serve();
        first.is_some()
    }

    /// Like [`notify_one`](Self::notify_one), but releases the last of that waiter's priority.
    pub fn notify_last(&self) -> bool {
        let first = self.first_unpicked();
        let last = first.and_then(|first| self.waiters.last_down_to(first.priority()));
        last.inspect(|last| self.release(last, Notice::Last));
        self.serve();
        last.is_some()
    }

    /// Releases all who wait now. Returns how many no earlier call had picked.
    pub fn notify_all(&self) -> usize {
        let count = self.len() - self.picked.replace(self.len());
        self.last_picked.set(self.last_ticket.get());
        self.last_ticket.set(self.last_ticket.get() + KEPT_TICKETS);
        self.picked_below.set(self.last_ticket.get());
        self.serve();
        count
    }

    #[inline]
    pub fn is_picked(&self, wait: &Wait) -> bool {
        wait.state.get() == State::Queued && wait.node().ticket.get() < self.picked_below.get()
    }

    /// A ticket behind its equals, that leaves it picked if it is.
    pub(super) fn next_ticket_for(&self, wait: &Wait) -> Ticket {
        if !self.is_picked(wait) {
            return self.ticket();
        }
        self.last_picked
            .set((self.last_picked.get() + 1).min(self.picked_below.get() - 1));
        self.last_picked.get()
    }

    /// Within each priority the picked stand first, so these two take at most a step for each priority.
    #[inline]
    pub(super) fn first_picked(&self) -> Option<&'static Wait> {
        let mut wait = self.waiters.first().filter(|_| self.picked.get() != 0)?;
        while !self.is_picked(wait) && wait.priority() != Priority::MIN {
            wait = self.waiters.seek(wait.priority().below(), 0)?;
        }
        Some(wait)
    }

    #[inline]
    pub fn first_unpicked(&self) -> Option<&'static Wait> {
        let mut wait = self.waiters.first()?;
        while self.is_picked(wait) {
            wait = self
                .waiters
                .seek(wait.priority(), self.picked_below.get())?;
        }
        Some(wait)
    }

    /// Ends a wait for a notification. It goes on to what else it wants, or is woken.
    #[inline]
    pub fn release(&self, wait: &'static Wait, notice: Notice) {
        wait.notice.set(Some(notice));
        match wait.wants.get() {
            Wants::Mutex(mutex) => {
                let mutex = self.graph.lock(mutex);
                self.leave_for_mutex(wait, &mutex);
                mutex.admit_notified(wait);
            }
            Wants::ThreadLock(sleeper) => self.leave_for_thread_lock(wait, sleeper),
            _ => {
                self.observe(wait.agent.get(), Event::Notify);
                self.wake(wait);
                self.remove_wait(wait);
            }
        }
    }

    /// Moves a condvar's waiter to its mutex, where it is aside.
    pub fn leave_for_mutex(&self, wait: &'static Wait, mutex: &Locked<'_>) {
        self.move_wait(wait, mutex);
        mutex.uncount_wait();
        wait.wants.set(Wants::Permits(1));
    }

    fn admit_notified(&self, wait: &'static Wait) {
        if wait.is_orphan.get() {
            self.wake(wait);
        } else if self.make_way(1, wait.priority()) {
            self.grant(wait);
        } else {
            self.enqueue(wait);
            self.observe_wait(wait);
        }
    }

    /// Moves a wait to another line, where it is aside. Its turn there counts from now.
    pub fn move_wait(&self, wait: &'static Wait, to: &Locked<'_>) {
        self.set_aside(wait);
        self.uncount_wait();
        to.waits.set(to.waits.get() + 1);
        wait.node().ticket.set(to.ticket());
        wait.line.store(Some(to.line), Release);
    }
}
