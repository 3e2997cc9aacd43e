//! Who asks, and its place in a line from one poll to the next.

use std::fmt;
use std::task::{Poll, Waker};

use async_pi_kernel::{Priority, contain};

use super::access::{Graph, Locked};
use super::agent::Agent;
use super::wait::{Job, Notice, State, Terms, Wait, Wants};
use super::{current, deferred};
use crate::event::{Kind, LockEventKind as Event, LockLabel};
use crate::id::AgentId;
use crate::link::same;
use crate::pool::Pooled;

/// Whoever asks, and how to wake them. Make it before taking any lock, so that it is dropped after: it
/// clones a waker, and an operation may leave an old one in it.
#[derive(Debug)]
pub struct Waiter {
    pub(crate) id: AgentId,
    pub(crate) agent: Option<&'static Agent>,
    /// `None` if waking the agent is enough.
    pub(crate) waker: Option<Waker>,
}

impl Waiter {
    /// The current agent, in a poll with this waker. It makes room in the graph, which may allocate.
    #[inline(always)]
    pub fn polling(waker: &Waker) -> Self {
        Self::with_waker((!current::wakes_agent(waker)).then(|| waker.clone()))
    }

    /// The same, for a future that takes its place before it is polled.
    #[inline]
    pub(crate) fn without_waker() -> Self {
        Self::with_waker(None)
    }

    #[inline(always)]
    fn with_waker(waker: Option<Waker>) -> Self {
        super::make_room();
        current::refresh(current::id());
        Self {
            id: current::id(),
            agent: current::agent(),
            waker,
        }
    }

    /// The same, if `waker` is a task's own, which needs no clone.
    #[inline(always)]
    pub fn of_task(waker: &Waker) -> Option<Self> {
        current::is_task_waker(waker).then(|| {
            super::make_room();
            Self {
                id: current::id(),
                agent: current::agent(),
                waker: None,
            }
        })
    }

    /// The current agent or else the thread, in a call that does not await. It never allocates, and may take
    /// room that others have made. If there is no end to such calls, use [`make_room`](super::make_room) too.
    pub fn calling() -> Self {
        let id = current::id_or_thread();
        current::refresh(id);
        Self {
            id,
            agent: Some(current::agent_or_thread()),
            waker: None,
        }
    }

    /// Who it is.
    #[inline]
    pub fn id(&self) -> AgentId {
        self.id
    }

    /// Whether it is a task of ours, with no combinator's waker in between.
    #[inline]
    fn has_own_waker(&self) -> bool {
        self.waker.is_none() && current::mode() == current::Mode::Polling
    }

    #[inline]
    pub(crate) fn priority(&self) -> Priority {
        self.agent.map_or(Priority::MIN, Agent::effective)
    }
}

impl Drop for Waiter {
    /// By now the caller may have a lock but no guard, so a panic must not get out.
    #[inline]
    fn drop(&mut self) {
        if let Some(waker) = self.waker.take() {
            contain(|| drop(waker));
        }
    }
}

/// A future's place in a line, if it has one. Dropping it gives up the place, takes back its boost and
/// passes on any grant.
#[derive(Default)]
pub struct Place(Option<&'static Wait>);

impl Place {
    /// In no line.
    pub const fn new() -> Self {
        Self(None)
    }

    /// Whether it has begun to wait, and not yet seen the end of that.
    #[inline]
    pub fn is_taken(&self) -> bool {
        self.0.is_some()
    }

    #[inline]
    pub(crate) fn wait(&self) -> Option<&'static Wait> {
        self.0.filter(|wait| wait.is_current())
    }

    #[inline]
    pub(crate) fn set(&mut self, wait: &'static Wait) {
        self.clear();
        self.0 = Some(wait);
    }

    /// Locks its line, unless it has none or has been released.
    #[inline]
    pub(crate) fn lock<'a>(&self, graph: &'a Graph) -> Option<(Locked<'a>, &'static Wait)> {
        let wait = self.0?;
        Some((graph.find(|| wait.line())?, wait))
    }

    /// Frees a wait that is in no line, and returns its notice. If it may have a waker, the caller has to be
    /// inside the graph.
    #[inline]
    pub(crate) fn clear(&mut self) -> Option<Notice> {
        let wait = self.0.take().filter(|wait| wait.is_current())?;
        let notice = wait.notice.get();
        if let Some(unused) = wait.hold.take() {
            unused.give_back();
        }
        match wait.waker.take() {
            None => wait.give_back(),
            waker => {
                wait.waker.set(waker);
                deferred::add_job(wait, Job::DropWaker);
            }
        }
        notice
    }

    #[inline]
    fn is_in_line(&self) -> bool {
        self.0.is_some_and(|wait| wait.line().is_some())
    }

    /// How it was notified, if it has been woken for that. It takes no lock, and needs no [`Waiter`].
    #[inline]
    pub fn take_notice(&mut self) -> Option<Notice> {
        if self.is_in_line() {
            None
        } else {
            self.clear()
        }
    }

    /// One later poll of a wait for a notification. Once that is ready, the place is free again.
    #[inline]
    pub fn poll(&mut self, waiter: &mut Waiter, terms: Terms) -> Poll<Notice> {
        if self.is_in_line()
            && let Some((line, wait)) = self.lock(&Graph::enter())
        {
            if !line.is_picked(wait) {
                line.renew(wait, waiter, terms);
                return Poll::Pending;
            }
            line.remove_wait(wait);
            return Poll::Ready(self.clear().unwrap_or(Notice::All));
        }
        // A wait from before a fork ends for no reason.
        Poll::Ready(self.clear().unwrap_or(Notice::All))
    }

    /// Gives up the place. Returns how it had been notified, if it had.
    #[inline]
    pub fn cancel(&mut self) -> Option<Notice> {
        #[inline(never)]
        fn leave_line(place: &mut Place) -> Option<Notice> {
            let graph = Graph::enter();
            if let Some((line, wait)) = place.lock(&graph) {
                line.cancel(wait);
            }
            place.clear()
        }
        if self.is_in_line() {
            leave_line(self)
        } else {
            self.clear()
        }
    }
}

impl Drop for Place {
    #[inline]
    fn drop(&mut self) {
        self.cancel();
    }
}

impl fmt::Debug for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Place").field(&self.is_taken()).finish()
    }
}

impl Agent {
    /// Has `borrower` inherit from this agent, until the result is dropped.
    pub fn lend_to(&'static self, borrower: AgentId) -> Place {
        super::make_room();
        let graph = Graph::enter();
        let line = graph.new_line(Kind::Progress, LockLabel::NONE);
        line.add_owner(borrower);
        let wait = line.add_wait(Some(self), Wants::Notification(0), Terms::Lasting);
        line.enqueue(wait);
        Place(Some(wait))
    }
}

impl Locked<'_> {
    /// Puts a new wait of `waiter` in line.
    #[inline]
    pub fn join(&self, waiter: &mut Waiter, wants: Wants, terms: Terms) -> &'static Wait {
        let wait = match waiter.agent.filter(|_| terms == Terms::Renewable) {
            Some(agent) => self.add_loan(agent, wants, waiter.has_own_waker()),
            None => self.add_wait(waiter.agent, wants, terms),
        };
        wait.waker.set(waiter.waker.take());
        self.enqueue(wait);
        self.observe_wait(wait);
        wait
    }

    /// Makes a wait the waiter's, with the waker of this poll.
    #[inline]
    pub fn renew(&self, wait: &'static Wait, waiter: &mut Waiter, terms: Terms) {
        let is_own_waker = waiter.has_own_waker();
        waiter.waker = wait.waker.replace(waiter.waker.take());
        self.renew_loan(wait, waiter.agent, terms, is_own_waker);
    }

    /// Like [`renew`](Self::renew), for a wait that nobody wakes.
    #[inline]
    pub fn renew_loan(
        &self,
        wait: &'static Wait,
        agent: Option<&'static Agent>,
        terms: Terms,
        is_own_waker: bool,
    ) {
        wait.is_orphan.set(false);
        let (is_same, old_terms) = (same(wait.agent.get(), agent), wait.terms.replace(terms));
        if !is_same {
            self.set_agent(wait, agent);
        }
        if !is_same || old_terms != terms {
            self.follow_agent(wait);
        }
        if let Some(agent) = wait
            .agent
            .get()
            .filter(|_| [old_terms, terms].contains(&Terms::Renewable))
        {
            let _lock = self.graph.lock_agent(agent);
            wait.stamp.set(agent.tick());
            agent.waits.remove(wait);
            agent.waits.push_back(wait);
            // Behind a foreign waker it is polled only when that is called, so a poll without it means nothing.
            agent.set_lapsing(wait, terms == Terms::Renewable && is_own_waker);
        }
    }

    /// Takes out the wait of a future that was dropped.
    pub fn cancel(&self, wait: &'static Wait) {
        self.observe(wait.agent.get(), Event::Cancel);
        if wait.is_pending_owner() {
            self.revoke_grant(wait);
        }
        self.remove_wait(wait);
        self.serve();
    }

    /// Has the future behind a wait polled.
    #[inline]
    pub(super) fn wake(&self, wait: &'static Wait) {
        let (agent, is_grant) = (wait.agent.get(), wait.state.get() == State::Granting);
        match wait.waker.take() {
            Some(waker) => self.wake_later(agent, waker, agent.and(is_grant.then_some(wait))),
            None if is_grant => self.confirm_grant(wait),
            None => self.wake_agent_of(wait),
        }
    }

    #[inline]
    pub(super) fn wake_agent_of(&self, wait: &Wait) {
        if let Some(waker) = wait.agent.get().and_then(|agent| self.wake_agent(agent)) {
            self.wake_later(wait.agent.get(), waker, None);
        }
    }
}
