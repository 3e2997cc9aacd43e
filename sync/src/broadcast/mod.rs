//! A channel in which every receiver gets a clone of every value.
//!
//! Senders never wait for room: they overwrite the oldest value, and a receiver that had not come to it is told.
//! Receivers that wait boost the owners of the [adopted](Sender::adopt) senders.
//!
//! A value is cloned under a [`PiMutex`](crate::PiMutex) of its own. Whoever needs it meanwhile, to clone or to
//! overwrite it, boosts the receiver that has it.

pub mod error;
mod receiver;
mod ring;
mod sender;

pub use self::receiver::Receiver;
pub use self::sender::{Sender, WeakSender};

/// Makes a channel that keeps the last `capacity` values, rounded up to a power of two. All its memory is
/// allocated here.
///
/// ```
/// let (sender, mut left) = async_pi_sync::broadcast::channel(8);
/// let mut right = sender.subscribe();
///
/// assert_eq!(sender.send("stop"), Ok(2));
/// assert_eq!((left.try_recv(), right.try_recv()), (Ok("stop"), Ok("stop")));
/// ```
///
/// # Panics
///
/// If `capacity` is 0, or too large to allocate.
#[track_caller]
pub fn channel<T: Clone>(capacity: usize) -> (Sender<T>, Receiver<T>) {
    let sender = Sender::new(capacity);
    let receiver = sender.subscribe();
    (sender, receiver)
}
