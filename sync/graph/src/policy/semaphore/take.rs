//! Waiting for permits.

use std::pin::Pin;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, Waker, ready};

use super::{Ownership, RawSemaphore, count_of, is_whole};
use crate::budget;
use crate::graph::{Place, Waiter, current};
use crate::plist::Ranked;

/// The future of [`RawSemaphore::acquire`].
#[derive(Debug)]
pub struct Take<'a> {
    pub(super) semaphore: &'a RawSemaphore,
    pub(super) count: usize,
    pub(super) place: Place,
}

impl Take<'_> {
    /// Whether the current agent surely could not have its permits now.
    #[cold]
    fn would_wait(&self) -> bool {
        let word = self.semaphore.word.load(Relaxed);
        if self.count == 0 || self.semaphore.is_closed() || is_whole(word) {
            return is_whole(word) && count_of(word) < self.count;
        }
        let own = Waiter::without_waker().priority();
        self.semaphore.with_line(|line| {
            let may_steal = line
                .pending
                .last()
                .is_some_and(|last| last.priority() < own);
            line.waiters.top() >= Some(own) || line.permits.get() < self.count && !may_steal
        })
    }

    #[inline(never)]
    fn poll_contended(&mut self, waker: &Waker) -> Poll<Option<Ownership>> {
        let (semaphore, mut waiter) = (self.semaphore, Waiter::polling(waker));
        semaphore.with_line(|line| {
            if semaphore.is_closed() {
                return Poll::Ready(None);
            }
            line.acquire(self.count, &mut self.place, &mut waiter)
                .map_or(Poll::Pending, |hold| {
                    Poll::Ready(Some(Ownership::by_hold(hold)))
                })
        })
    }
}

impl Future for Take<'_> {
    type Output = Option<Ownership>;

    #[inline]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut ownership = None;
        if !self.place.is_taken() {
            // One that has to wait anyway takes its place now, ahead of those who ask later.
            if budget::is_spent() && !self.would_wait() {
                ready!(budget::check(cx.waker()));
            }
            ownership = self.semaphore.take_free(self.count, current::id());
        }
        if ownership.is_none() {
            ownership = ready!(self.poll_contended(cx.waker()));
        }
        budget::spend();
        Poll::Ready(ownership)
    }
}
