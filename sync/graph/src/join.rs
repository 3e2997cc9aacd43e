//! Waiting for the end of a task, which owns its result.

use std::task::{Poll, Waker};

use crate::event::{Kind, LockLabel};
use crate::graph::{Agent, Graph, Place, Terms, Waiter, Wants};

/// Awaits the [end](crate::Registered::end) of one task.
#[derive(Debug, Default)]
pub struct Joiner(Place);

impl Joiner {
    /// Ready once `task` has ended. If `lend` is set, it inherits from the caller until then, or until the
    /// caller's task ends a poll without this call.
    pub fn poll(&mut self, task: &Agent, lend: bool, waker: &Waker) -> Poll<()> {
        let terms = if lend {
            Terms::Renewable
        } else {
            Terms::Nothing
        };
        let mut waiter = Waiter::polling(waker);
        if self.0.wait().is_some() {
            return self.0.poll(&mut waiter, terms).map(drop);
        }
        let graph = Graph::enter();
        let line = graph.new_line(Kind::Join, LockLabel::NONE);
        let hold = line.add_owner(task.id());
        if hold.agent.get().is_none() {
            line.remove_owner(hold);
            return Poll::Ready(());
        }
        self.0
            .set(line.join(&mut waiter, Wants::Notification(0), terms));
        Poll::Pending
    }

    /// Stops waiting and lending.
    #[inline]
    pub fn cancel(&mut self) {
        self.0.cancel();
    }
}
