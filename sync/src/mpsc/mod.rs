//! Channels with many senders and one receiver.
//!
//! Nobody is boosted until the other side has called `adopt`:
//!
//! | Who | Lends its priority to |
//! |---|---|
//! | a receiver that waits for a value | the owners of all [adopted senders](Sender::adopt) |
//! | a sender that waits for room | the owner of the [adopted receiver](Receiver::adopt) |
//! | a buffer that [runs low](Receiver::boost_below) | the owners of all adopted senders |

pub mod error;
mod low_water;
mod permit;
mod queue;
mod receiver;
mod sender;
mod shared;
mod unbounded;

pub use self::permit::{OwnedPermit, Permit, PermitIterator};
use self::queue::Queue;
pub use self::receiver::Receiver;
pub use self::sender::{Sender, WeakSender};
use self::shared::Shared;
pub use self::unbounded::{UnboundedReceiver, UnboundedSender, WeakUnboundedSender};

/// Makes a channel that holds up to `capacity` values. All its memory is allocated here.
///
/// Senders that wait for room are served by effective priority. Nobody is boosted for a waiting
/// sender or receiver, unless the other end has been [adopted](crate::mpsc).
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
    match Queue::with_capacity(capacity) {
        Ok(values) => ends(values, capacity),
        Err(error) => panic!(
            "cannot make a channel of capacity {capacity}, which is allocated whole: {error}"
        ),
    }
}

/// Makes a channel whose senders never wait. Only memory limits how many values it holds.
///
/// Sending allocates as the channel grows, and frees what the receiver has emptied. Receiving does neither.
///
/// ```
/// let (sender, mut receiver) = async_pi_sync::mpsc::unbounded_channel();
///
/// (0..1000).for_each(|number| sender.send(number).unwrap());
/// assert_eq!(receiver.try_recv(), Ok(0));
/// ```
pub fn unbounded_channel<T>() -> (UnboundedSender<T>, UnboundedReceiver<T>) {
    let (sender, receiver) = ends(Queue::small(), usize::MAX);
    (UnboundedSender(sender), UnboundedReceiver(receiver))
}

fn ends<T>(values: Queue<T>, capacity: usize) -> (Sender<T>, Receiver<T>) {
    let shared = Shared::new(values, capacity);
    (Sender::counted(shared.clone()), Receiver { shared })
}
