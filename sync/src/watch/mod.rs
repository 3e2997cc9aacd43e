//! One value, which many can read and wait to see changed.
//!
//! Receivers that wait for a change boost the owners of the [adopted](Sender::adopt) senders.
//!
//! The value is behind a read-write lock that always inherits: a sender boosts all who have a [`Ref`], and a
//! borrower boosts the sender that is changing the value. Waiting for that lock blocks the thread, so keep
//! borrows short, and do not send or borrow again while you have one.

pub mod error;
mod receiver;
mod sender;
mod shared;

pub use self::receiver::Receiver;
pub use self::sender::Sender;
pub use self::shared::Ref;

/// Makes a channel whose value is `init`, which counts as seen. Nothing allocates after this.
///
/// ```
/// let (sender, mut gain) = async_pi_sync::watch::channel(1.0);
///
/// sender.send(0.5).unwrap();
/// # futures::executor::block_on(async {
/// gain.changed().await.unwrap();
/// assert_eq!(*gain.borrow_and_update(), 0.5);
/// # });
/// ```
pub fn channel<T>(init: T) -> (Sender<T>, Receiver<T>) {
    let sender = Sender::new(init);
    let receiver = sender.subscribe();
    (sender, receiver)
}
