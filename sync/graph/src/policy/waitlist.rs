//! A line of those who wait to be notified.

use std::fmt;
use std::future::poll_fn;
use std::sync::atomic::Ordering::{Acquire, Release, SeqCst};
use std::task::{Poll, ready};

use async_pi_kernel::shim::fence;

use crate::budget;
use crate::event::{Kind, LockLabel};
use crate::graph::{Graph, Line, Locked, Owner, Place, Terms, Waiter, Wants};
use crate::id::AgentId;
use crate::link::AtomicLink;
use crate::pool::Pooled;

/// Waiters in order of priority, who lend to its owners if it has any.
///
/// It keeps no notification for later, and orders nothing by itself: to lose none, look at the condition
/// and [`join`](Self::join) under one [`Monitor`](super::Monitor), and change the condition under that too.
pub struct Waitlist {
    /// Made at the first wait or owner.
    line: AtomicLink<Line>,
    kind: Kind,
    name: Option<&'static str>,
}

impl Waitlist {
    /// With no waiter or owner, and no memory.
    pub const fn new(kind: Kind, name: Option<&'static str>) -> Self {
        Self {
            line: AtomicLink::none(),
            kind,
            name,
        }
    }

    /// How many wait. It takes no lock.
    #[inline]
    pub fn len(&self) -> usize {
        self.line
            .load(Acquire)
            .filter(|line| line.is_current())
            .map_or(0, Line::len)
    }

    /// Whether nobody waits.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether it has ever had a waiter or an owner.
    #[inline]
    pub(super) fn has_line(&self) -> bool {
        self.line.load(Acquire).is_some()
    }

    #[inline]
    pub(super) fn find<'a>(&self, graph: &'a Graph) -> Option<Locked<'a>> {
        graph.find(|| self.line.load(Acquire))
    }

    /// Its line, made if need be.
    #[inline]
    pub(super) fn line<'a>(&self, graph: &'a Graph) -> Locked<'a> {
        loop {
            let old = self.line.load(Acquire);
            if let Some(line) = graph.find(|| old) {
                return line;
            }
            let line = graph.new_line(self.kind, LockLabel::of(self, self.name));
            if self.line.replace(old, line.line) {
                line.add_reference();
                return line;
            }
        }
    }

    /// Gives `place`, which must be free, a place in line. Later polls go to [`Place::poll`]. `token` is for
    /// [`hand_over_first`](Self::hand_over_first).
    #[inline]
    pub fn join(&self, place: &mut Place, waiter: &mut Waiter, terms: Terms, token: usize) {
        assert!(!place.is_taken());
        place.set(
            self.line(&Graph::enter())
                .join(waiter, Wants::Notification(token), terms),
        );
    }

    /// Waits here, within the budget, until `holds`. Whoever makes that true has to [`announce`](Self::announce) it.
    ///
    /// It needs no lock: a waiter joins and then looks, an announcer changes and then counts the waiters, and a
    /// fence in each makes one see the other.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future gives up its place, and takes back its boost.
    #[inline]
    pub fn until(&self, holds: impl Fn() -> bool) -> impl Future<Output = ()> {
        let mut place = Place::new();
        poll_fn(move |cx| {
            if !place.is_taken() {
                ready!(budget::check(cx.waker()));
            }
            if !holds() {
                let mut waiter = Waiter::polling(cx.waker());
                if !place.is_taken() || place.poll(&mut waiter, Terms::Lasting).is_ready() {
                    self.join(&mut place, &mut waiter, Terms::Lasting, 0);
                }
                fence(SeqCst);
                if !holds() {
                    return Poll::Pending;
                }
            }
            budget::spend();
            Poll::Ready(())
        })
    }

    /// Wakes those in [`until`](Self::until), after a change that they may be waiting for.
    #[inline]
    pub fn announce(&self) {
        fence(SeqCst);
        self.notify_all();
    }

    /// Wakes the top waiter. Returns whether there was one.
    #[inline]
    pub fn notify_one(&self) -> bool {
        !self.is_empty()
            && self
                .find(&Graph::enter())
                .is_some_and(|line| line.notify_one())
    }

    /// Wakes all who wait now, from the top and in batches. Returns how many there were.
    #[inline]
    pub fn notify_all(&self) -> usize {
        match self.is_empty() {
            true => 0,
            false => self
                .find(&Graph::enter())
                .map_or(0, |line| line.notify_all()),
        }
    }

    /// Has the waiters lend to `id`. Call [`make_room`](super::make_room) before taking any lock.
    pub fn add_owner(&self, id: AgentId) -> Owner {
        Owner::from_hold(self.line(&Graph::enter()).add_owner(id))
    }

    /// Moves the top waiter, without waking it, to a new list that `id` owns. Returns its token with those.
    /// Call [`make_room`](super::make_room) before taking any lock.
    pub fn hand_over_first(&self, id: AgentId) -> Option<(usize, Self, Owner)> {
        let graph = Graph::enter();
        let old = self.find(&graph)?;
        let wait = old.first_unpicked()?;
        let Wants::Notification(token) = wait.wants.get() else {
            return None;
        };
        let (list, line) = (
            Self::new(self.kind, self.name),
            graph.new_line(self.kind, old.label.get()),
        );
        list.line.store(Some(line.line), Release);
        line.add_reference();
        let owner = Owner::from_hold(line.add_owner(id));
        old.move_wait(wait, &line);
        line.enqueue(wait);
        Some((token, list, owner))
    }
}

impl Drop for Waitlist {
    #[inline]
    fn drop(&mut self) {
        if self.has_line()
            && let Some(line) = self.find(&Graph::enter())
        {
            line.drop_reference();
        }
    }
}

impl fmt::Debug for Waitlist {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Waitlist")
            .field("len", &self.len())
            .finish()
    }
}
