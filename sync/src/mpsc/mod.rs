//! A bounded channel with many senders and one receiver.

mod error;
mod receiver;
mod sender;

use std::collections::VecDeque;
use std::sync::Arc;

use async_pi_graph::policy::{Kind, Monitor, Permits, WakerSlot};

pub use self::error::{SendError, TryRecvError, TrySendError};
pub use self::receiver::Receiver;
pub use self::sender::Sender;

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
    let state = State {
        values,
        room: Permits::new(capacity, Kind::Lock, Some("room in a channel")),
        senders: 1,
        closed: false,
        receiver: WakerSlot::new("a channel"),
    };
    let shared = Arc::new(Shared {
        state: Monitor::new(state),
        capacity,
    });
    (
        Sender {
            shared: shared.clone(),
        },
        Receiver { shared },
    )
}

struct Shared<T> {
    state: Monitor<State<T>>,
    capacity: usize,
}

struct State<T> {
    values: VecDeque<T>,
    room: Permits,
    senders: usize,
    /// The receiver takes no more.
    closed: bool,
    receiver: WakerSlot,
}
