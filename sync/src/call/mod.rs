//! Requests and replies, for an actor that runs at the priority of its most urgent client.
//!
//! Unlike other channels, this one always lends. Calls are served by the callers' effective priorities, and in
//! order of arrival among equals.
//!
//! | A caller whose request | Lends its priority to |
//! |---|---|
//! | has not been taken | whoever last called [`Callee::recv`] |
//! | has been taken | the owner of its [`Reply`] |

mod callee;
mod caller;
pub mod error;
mod reply;
mod shared;

pub use self::callee::Callee;
pub use self::caller::Caller;
pub use self::error::CallError;
pub use self::reply::Reply;
use self::shared::Shared;

/// Makes a channel with memory for `capacity` calls at once.
///
/// A caller has to wait for its answer anyway, so further callers stand in the same line, where the most urgent
/// is always first. The channel grows for them and keeps that memory. Otherwise a call allocates nothing.
///
/// ```
/// let (caller, mut callee) = async_pi_sync::call::channel::<u32, u32>(16);
///
/// std::thread::spawn(move || {
///     let mut total = 0;
///     while let Some((amount, reply)) = callee.blocking_recv() {
///         total += amount;
///         let _ = reply.send(total);
///     }
/// });
/// # futures::executor::block_on(async {
/// assert_eq!(caller.call(2).await, Ok(2));
/// assert_eq!(caller.call(3).await, Ok(5));
/// # });
/// ```
///
/// # Panics
///
/// If `capacity` is 0, or above [`MAX_CAPACITY`].
#[track_caller]
pub fn channel<Request, Response>(
    capacity: usize,
) -> (Caller<Request, Response>, Callee<Request, Response>) {
    assert!(
        (1..=MAX_CAPACITY).contains(&capacity),
        "a call channel needs a capacity of at least 1 and at most {MAX_CAPACITY}, not {capacity}"
    );
    let shared = Shared::new(capacity);
    (Caller::counted(shared.clone()), Callee { shared })
}

/// The most calls for which a [`channel`] can be given memory in advance.
pub const MAX_CAPACITY: usize = 1 << 24;
