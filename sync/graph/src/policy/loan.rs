//! Lending to the owners of a waitlist, without being woken by it.

use std::task::Waker;

use async_pi_kernel::Priority;

use super::waitlist::Waitlist;
use crate::graph::current::Mode;
use crate::graph::{Agent, Graph, Locked, Place, State, Terms, Wait, Wants, current, make_room};
use crate::id::AgentId;

/// A place in a [`Waitlist`] that nobody notifies. It lends until it is [ended](Self::end) or dropped, and
/// every call must name the same list.
#[derive(Debug, Default)]
pub struct Loan(Place);

impl Loan {
    /// It lends nothing yet.
    pub const fn new() -> Self {
        Self(Place::new())
    }

    /// Whether it has been made, and not ended.
    #[inline]
    pub fn is_made(&self) -> bool {
        self.0.is_taken()
    }

    /// Lends the priority of the agent that is being polled with `waker`, on [`Terms::Renewable`]. Renewing a
    /// loan costs the same for any number of owners. Call it with no lock held.
    pub fn renew(&mut self, list: &Waitlist, waker: &Waker) {
        make_room();
        current::refresh(current::id());
        self.renew_as(list, current::agent(), current::is_own_waker(waker));
    }

    pub(super) fn renew_as(
        &mut self,
        list: &Waitlist,
        agent: Option<&'static Agent>,
        is_own_waker: bool,
    ) {
        self.with_wait(list, |line, wait| {
            line.renew_loan(wait, agent, Terms::Renewable, is_own_waker)
        });
    }

    /// The same for an agent that is not being polled here, and may have ended.
    pub(super) fn make_for(&mut self, list: &Waitlist, id: AgentId, is_own_waker: bool) {
        self.with_wait(list, |line, wait| line.lend_for(wait, id, is_own_waker));
    }

    /// Lends `priority`, whoever calls. It never allocates, and takes room that others have made.
    pub fn fix(&mut self, list: &Waitlist, priority: Priority) {
        self.with_wait(list, |line, wait| line.set_priority(wait, priority));
    }

    /// Has it end with the caller's poll, unless it is renewed before that. Outside a poll it ends at once.
    pub fn expire(&mut self, list: &Waitlist) {
        let Some(wait) = self.0.wait() else { return };
        let is_polling = matches!(current::mode(), Mode::Polling | Mode::Guest);
        let expires = |agent| {
            list.find(&Graph::enter())
                .is_some_and(|line| line.expire_loan(wait, agent))
        };
        if !(is_polling && current::agent().is_some_and(expires)) {
            self.end();
        }
    }

    /// Takes it back.
    #[inline]
    pub fn end(&mut self) {
        self.0.cancel();
    }

    fn with_wait(&mut self, list: &Waitlist, change: impl FnOnce(&Locked<'_>, &'static Wait)) {
        let graph = Graph::enter();
        let line = list.line(&graph);
        let wait = self.0.wait().unwrap_or_else(|| {
            let wait = line.add_wait(None, Wants::Notification(0), Terms::Lasting);
            self.0.set(wait);
            wait
        });
        change(&line, wait);
        if wait.state.get() == State::Aside {
            line.enqueue(wait);
            line.observe_wait(wait);
        }
    }
}
