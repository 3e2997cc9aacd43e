//! Waking a wait. Our own tasks and threads are woken at once, under the lock. A foreign waker is
//! user code, so calling it is an *errand* for after the unlock.
//!
//! Such a call cannot be repeated by another thread if the caller is preempted half-way. So from the
//! moment the waker is taken, the caller is the agent's *courier*, and inherits its priority.

use std::task::Waker;

use super::Graph;
use super::parts::{NodeKey, Place, Serial, Subject, Tie, WaitKey, Wants};
use super::region::Whole;
use crate::thread::Thread;
use async_pi_kernel::contain;

/// Errands that have not begun, linked through [`Wants::Call`].
#[derive(Clone, Copy, Debug)]
pub(super) struct List(Option<(WaitKey, WaitKey)>);

impl List {
    pub const EMPTY: Self = Self(None);
}

/// What an operation leaves to the thread that made it. Dropping this does it, so it must be dropped
/// with no internal lock held.
#[derive(Debug)]
#[must_use = "drop this after releasing every internal lock"]
pub struct Errands {
    /// A waker, and the wait that ties this thread to its agent.
    first: Option<(Waker, Option<WaitKey>)>,
    rest: List,
}

impl Drop for Errands {
    #[inline]
    fn drop(&mut self) {
        if self.first.is_some() {
            self.run();
        }
        Thread::finish_lowering();
    }
}

impl Errands {
    fn run(&mut self) {
        while let Some((waker, tie)) = self.first.take() {
            contain(|| waker.wake());
            if tie.is_some() || self.rest.0.is_some() {
                let mut graph = Whole::lock();
                graph.errands = self.rest;
                if let Some(tie) = tie {
                    graph.finish_errand(tie);
                }
                graph.announce_changes();
                (self.first, self.rest) = graph.next_errand();
            }
        }
    }
}

impl Graph {
    /// Has the future behind a wait polled. If it holds a grant, that can lapse from then on.
    #[inline(always)]
    pub(super) fn wake_wait(&mut self, key: WaitKey) {
        let wait = &mut self.waits[key];
        let (node, granting) = (wait.node, wait.place == Place::Granting);
        if let Some(waker) = wait.waker.take() {
            let grant = granting.then_some((key, wait.serial));
            self.add_errand(node, waker, grant);
        } else if let Some(node) = node {
            if granting {
                self.nodes[node].last_grant += 1;
                self.set_place(key, Place::Granted(self.nodes[node].last_grant));
            }
            match &self.nodes[node].subject {
                Subject::Thread(thread) => thread.parker().unpark(),
                Subject::Task(task) => {
                    if let Some(waker) = task.wake() {
                        self.add_errand(Some(node), waker, None);
                    }
                }
            }
        }
    }

    fn add_errand(
        &mut self,
        node: Option<NodeKey>,
        waker: Waker,
        grant: Option<(WaitKey, Serial)>,
    ) {
        assert!(self.waits.is_main(), "a side region runs no errands");
        let errand = self.add_wait(node, Wants::Call { grant, next: None }, Some(waker));
        if node.is_some()
            && let Some(courier) = self.node_of(Thread::current().agent().id())
        {
            self.tie(errand, courier, Tie::Courier);
        }
        let first = self.errands.0.map_or(errand, |(first, last)| {
            if let Wants::Call { next, .. } = &mut self.waits[last].wants {
                *next = Some(errand);
            }
            first
        });
        self.errands = List(Some((first, errand)));
    }

    #[inline]
    pub(super) fn take_errands(&mut self) -> Errands {
        let (first, rest) = if self.errands.0.is_some() {
            self.next_errand()
        } else {
            (None, List::EMPTY)
        };
        Errands { first, rest }
    }

    fn next_errand(&mut self) -> (Option<(Waker, Option<WaitKey>)>, List) {
        let Some((first, last)) = self.errands.0.take() else {
            return (None, List::EMPTY);
        };
        let wait = &mut self.waits[first];
        let Wants::Call { next, .. } = wait.wants else {
            unreachable!("the wait is an errand")
        };
        let errand = match wait.place {
            Place::Tied(..) => wait.waker.take().map(|waker| (waker, Some(first))),
            _ => self.remove_wait(first).map(|waker| (waker, None)),
        };
        (errand, List(next.map(|next| (next, last))))
    }

    fn finish_errand(&mut self, errand: WaitKey) {
        // The combinator now knows to poll the future, so the task can be held to its grant.
        if let Wants::Call {
            grant: Some((key, serial)),
            ..
        } = self.waits[errand].wants
            && self
                .still(key, serial)
                .is_some_and(|wait| wait.place == Place::Granting)
        {
            self.wake_wait(key);
        }
        let called = self.remove_tie(errand);
        debug_assert!(called.is_none());
    }
}
