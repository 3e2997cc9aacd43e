//! The sending end.

use std::fmt;
use std::future::poll_fn;
use std::sync::Arc;
use std::task::Poll;

use super::{SendError, Shared, TrySendError};
use async_pi_graph::blocking;
use async_pi_graph::graph::{self, Graph, WaitKey, Waiter};
use async_pi_graph::raw_mutex::Hold;
use async_pi_graph::{AgentId, budget};

/// Sends values into a [`channel`](super::channel()). Clone it for more senders.
pub struct Sender<T> {
    pub(super) shared: Arc<Shared<T>>,
}

impl<T> Sender<T> {
    /// Sends a value, waiting for room. Hands it back if the receiver is closed or dropped.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, the value was not sent and is dropped with it. Room that had been
    /// promised to it goes to the next sender.
    pub async fn send(&self, value: T) -> Result<(), SendError<T>> {
        poll_fn(|cx| budget::poll(cx.waker(), || Poll::Ready(()))).await;
        let mut value = match self.shared.send_past_gate(value) {
            Err(TrySendError::Full(value)) => Some(value),
            Err(TrySendError::Closed(value)) => return Err(SendError(value)),
            Ok(()) => return Ok(()),
        };
        let mut turn = Turn {
            shared: &self.shared,
            wait: None,
        };
        poll_fn(|cx| {
            let mut waiter = Waiter::polling(cx.waker());
            if turn.wait.is_none() {
                graph::with_room(|_| ());
            }
            let unsent = value.take().expect("the value is here until the send ends");
            let gate = &self.shared.gate;
            match self
                .shared
                .send_through_gate(unsent, &mut turn.wait, |graph, wait| {
                    graph.acquire(gate, wait, &mut waiter)
                }) {
                Ok(()) => Poll::Ready(Ok(())),
                Err(TrySendError::Closed(unsent)) => Poll::Ready(Err(SendError(unsent))),
                Err(TrySendError::Full(unsent)) => {
                    value = Some(unsent);
                    Poll::Pending
                }
            }
        })
        .await
    }

    /// Sends a value if there is room now. Room that is promised to a waiting sender goes only to a
    /// caller of strictly higher priority.
    ///
    /// It never allocates, and waits for nothing but internal locks that inherit. If the other end waits
    /// on another executor or inside a combinator, it also calls that one's waker.
    #[inline]
    pub fn try_send(&self, value: T) -> Result<(), TrySendError<T>> {
        match self.shared.send_past_gate(value) {
            Err(TrySendError::Full(value)) if self.len() < self.max_capacity() => {
                let waiter = Waiter::calling();
                self.shared.send_through_gate(value, &mut None, |graph, _| {
                    graph.try_acquire(&self.shared.gate, &waiter)
                })
            }
            outcome => outcome,
        }
    }

    /// Sends a value from a thread, which waits for room at its kernel priority.
    ///
    /// # Panics
    ///
    /// Inside a task or `block_on`, where it would stall other futures.
    #[track_caller]
    pub fn blocking_send(&self, value: T) -> Result<(), SendError<T>> {
        blocking::wait("blocking_send", self.send(value))
    }

    /// Whether the receiver is closed or dropped.
    pub fn is_closed(&self) -> bool {
        self.shared.state.lock().closed
    }

    /// How many values are in the channel.
    pub fn len(&self) -> usize {
        self.shared.state.lock().values.len()
    }

    /// Whether there are no values in the channel.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// How many values the channel holds when it is full.
    pub fn max_capacity(&self) -> usize {
        self.shared.capacity
    }
}

impl<T> Shared<T> {
    /// Sends if that leaves room for all who wait.
    #[inline]
    fn send_past_gate(&self, value: T) -> Result<(), TrySendError<T>> {
        let mut state = self.state.lock();
        if state.closed {
            return Err(TrySendError::Closed(value));
        }
        if self.room(&state) <= state.waiting {
            return Err(TrySendError::Full(value));
        }
        state.values.push_back(value);
        let errands = state.wake_receiver();
        drop(state);
        drop(errands);
        Ok(())
    }

    /// Sends if `enter` gets the gate. It may add a wait to `wait`, or end the one there.
    fn send_through_gate(
        &self,
        value: T,
        wait: &mut Option<WaitKey>,
        enter: impl FnOnce(&mut Graph, &mut Option<WaitKey>) -> Option<Hold>,
    ) -> Result<(), TrySendError<T>> {
        let mut state = self.state.lock();
        if state.closed {
            return Err(TrySendError::Closed(value));
        }
        let room = self.room(&state);
        if room == 0 && !state.gate_shut {
            // Whoever filled it went past the gate, so nobody waits.
            state.gate_shut = self.gate.take_free(AgentId::ANONYMOUS).is_some();
            debug_assert!(state.gate_shut);
        }
        state.waiting -= usize::from(wait.is_some());
        let (entered, gate_errands) = graph::begin(|graph| {
            let entered = enter(graph, wait).is_some();
            match (entered, room) {
                (false, _) => {}
                (true, 1) => graph.adopt(&self.gate, AgentId::ANONYMOUS),
                (true, _) => graph.release(&self.gate, false),
            }
            entered
        });
        state.waiting += usize::from(wait.is_some());
        let (outcome, receiver_errands) = if entered {
            state.gate_shut = room == 1;
            state.values.push_back(value);
            (Ok(()), state.wake_receiver())
        } else {
            (Err(TrySendError::Full(value)), None)
        };
        drop(state);
        drop((gate_errands, receiver_errands));
        outcome
    }
}

/// A send's wait for the gate.
struct Turn<'a, T> {
    shared: &'a Shared<T>,
    wait: Option<WaitKey>,
}

impl<T> Drop for Turn<'_, T> {
    fn drop(&mut self) {
        if let Some(wait) = self.wait {
            let mut state = self.shared.state.lock();
            state.waiting -= 1;
            let waker_and_errands = graph::begin(|graph| graph.cancel(&self.shared.gate, wait));
            drop(state);
            drop(waker_and_errands);
        }
    }
}

impl<T> Clone for Sender<T> {
    fn clone(&self) -> Self {
        self.shared.state.lock().senders += 1;
        Self {
            shared: self.shared.clone(),
        }
    }
}

impl<T> Drop for Sender<T> {
    fn drop(&mut self) {
        let mut state = self.shared.state.lock();
        state.senders -= 1;
        let errands = if state.senders == 0 {
            state.wake_receiver()
        } else {
            None
        };
        drop(state);
        drop(errands);
    }
}

impl<T> fmt::Debug for Sender<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sender")
            .field("capacity", &self.max_capacity())
            .finish_non_exhaustive()
    }
}
