//! A bounded channel with many senders and one receiver.
//!
//! Senders that find it full wait for the *gate*, a mutex that the channel itself holds while it is
//! full. That gives them the mutex's line, stealing and lapsing for nothing. A sender goes round the
//! gate whenever there is room for it and for everyone who waits.
//!
//! Wakes are made under the channel's lock, so a thread preempted in the middle of one is boosted by
//! the next that comes.

mod error;
mod receiver;
mod sender;

use std::collections::VecDeque;
use std::sync::Arc;

pub use self::error::{SendError, TryRecvError, TrySendError};
pub use self::receiver::Receiver;
pub use self::sender::Sender;
use async_pi_graph::agent::AgentId;
use async_pi_graph::graph::{self, Alarm, Errands, Listener};
use async_pi_graph::raw_mutex::{RawMutex, Word};
use async_pi_kernel::Lock;

/// Makes a channel that holds up to `capacity` values. All its memory is allocated here.
///
/// Senders that wait for room are served by effective priority. Nobody is boosted for a waiting
/// sender or receiver, so give the stages of a pipeline their priorities yourself.
///
/// An async-pi task that never has to wait here still yields after every 128 operations.
///
/// [`try_send`](Sender::try_send) and [`try_recv`](Receiver::try_recv) are fit for an audio callback.
///
/// ```
/// let (sender, mut receiver) = async_pi_sync::channel(4);
///
/// std::thread::spawn(move || sender.try_send([0.0_f32; 256]).unwrap());
/// # futures::executor::block_on(async {
/// assert!(receiver.recv().await.is_some());
/// assert!(receiver.recv().await.is_none());
/// # });
/// ```
///
/// # Panics
///
/// If `capacity` is 0, or too large to allocate.
#[track_caller]
pub fn channel<T>(capacity: usize) -> (Sender<T>, Receiver<T>) {
    assert!(capacity > 0, "a channel needs a capacity of at least 1");
    let mut values = VecDeque::new();
    if let Err(error) = values.try_reserve_exact(capacity) {
        panic!("cannot make a channel of capacity {capacity}, which is allocated whole: {error}");
    }
    // The gate's waits are added under the channel's lock, where the graph should not have to grow.
    graph::reserve(0);
    let state = State {
        values,
        senders: 1,
        waiting: 0,
        gate_shut: false,
        closed: false,
        alarm: None,
        listening: false,
    };
    let shared = Arc::new(Shared {
        state: Lock::new(state),
        gate: RawMutex::new(Some("room in a channel")),
        capacity,
    });
    (
        Sender {
            shared: shared.clone(),
        },
        Receiver {
            shared,
            listener: Listener::default(),
        },
    )
}

struct Shared<T> {
    state: Lock<State<T>>,
    /// Used only under `state`.
    gate: RawMutex,
    capacity: usize,
}

struct State<T> {
    values: VecDeque<T>,
    senders: usize,
    /// Sends that have a wait for the gate.
    waiting: usize,
    /// The channel holds the gate. Then it is full and not closed.
    gate_shut: bool,
    /// The receiver takes no more.
    closed: bool,
    /// The receiver's. It stays after ringing, so that a sender never frees anything.
    alarm: Option<Alarm>,
    listening: bool,
}

impl<T> State<T> {
    #[inline]
    fn wake_receiver(&mut self) -> Option<Errands> {
        if std::mem::take(&mut self.listening) {
            self.alarm.as_ref()?.ring()
        } else {
            None
        }
    }
}

impl<T> Shared<T> {
    #[inline]
    fn room(&self, state: &State<T>) -> usize {
        self.capacity - state.values.len()
    }

    /// Lets the top sender through, if any waits.
    #[inline]
    fn open_gate(&self, state: &mut State<T>) -> Option<Errands> {
        let contended = std::mem::take(&mut state.gate_shut)
            && !self.gate.change_word(
                Word::Owned(AgentId::ANONYMOUS),
                Word::Free { owner_died: false },
            );
        contended.then(|| graph::begin(|graph| graph.release(&self.gate, false)).1)
    }
}
