//! How a set learns which of its tasks have ended, without looking at the others.

use std::collections::VecDeque;
use std::mem;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use async_pi_graph::policy::{Monitor, WakerSlot, Wakeup};
use pin_project_lite::pin_project;

/// Names a task within its set.
pub type Key = u64;

/// The set's end. It makes all the room, so that no task allocates under the lock.
#[derive(Default)]
pub struct Endings {
    inbox: Arc<Monitor<Inbox>>,
    /// The capacity of the inbox.
    room: usize,
    /// Empty. It changes places with the inbox.
    spare: Vec<Key>,
    next_key: Key,
    /// The tasks whose futures have been dropped, oldest first. Their results follow at once.
    pub collected: VecDeque<Key>,
}

struct Inbox {
    keys: Vec<Key>,
    joiner: WakerSlot,
}

impl Default for Inbox {
    fn default() -> Self {
        Self {
            keys: Vec::new(),
            joiner: WakerSlot::new("JoinSet"),
        }
    }
}

impl Endings {
    /// The notice for a new task, with which the set will have `tasks`.
    pub fn notice(&mut self, tasks: usize) -> Notice {
        if tasks > self.room {
            self.collect(2 * tasks, None);
        }
        self.next_key += 1;
        Notice {
            inbox: self.inbox.clone(),
            key: self.next_key,
        }
    }

    /// Empties the inbox, and leaves it room for `tasks`. The next to end calls `waker`.
    pub fn collect(&mut self, tasks: usize, waker: Option<&Waker>) {
        self.spare.reserve(tasks);
        self.room = self.spare.capacity();
        let mut wakeup = waker.map(Wakeup::new);
        let mut inbox = self.inbox.lock();
        mem::swap(&mut inbox.keys, &mut self.spare);
        if let Some(wakeup) = &mut wakeup {
            inbox.joiner.register(wakeup);
        }
        drop(inbox);
        self.collected.extend(self.spare.drain(..));
    }
}

impl Drop for Endings {
    fn drop(&mut self) {
        let _alarm = self.inbox.lock().joiner.close();
    }
}

/// A task's end, which reports to the set when it is dropped. The task is still running then, so the set's
/// loan covers that.
pub struct Notice {
    inbox: Arc<Monitor<Inbox>>,
    pub key: Key,
}

impl Notice {
    /// Wraps `future`, so that the notice is dropped after it.
    pub fn after<F>(self, future: F) -> WithNotice<F> {
        WithNotice {
            future,
            _notice: self,
        }
    }
}

impl Drop for Notice {
    fn drop(&mut self) {
        let mut inbox = self.inbox.lock();
        inbox.keys.push(self.key);
        inbox.joiner.wake();
    }
}

pin_project! {
    pub struct WithNotice<F> {
        #[pin]
        future: F,
        _notice: Notice,
    }
}

impl<F: Future> Future for WithNotice<F> {
    type Output = F::Output;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<F::Output> {
        self.project().future.poll(cx)
    }
}
