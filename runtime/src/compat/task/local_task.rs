//! A future that is not `Send`, and the task that stands for it.
//!
//! The future stays in its [`LocalSet`](super::LocalSet). Its *proxy* is an ordinary task that only waits
//! for the result, and so gives it an ordinary `JoinHandle`: an abort of the proxy drops the future, and a
//! boost of the proxy passes on to the thread that runs the set.

use std::future::{pending, poll_fn};
use std::panic::{self, AssertUnwindSafe};
use std::pin::pin;
use std::task::Poll;
use std::thread;

use super::AbortHandle;
use crate::sync::oneshot;

/// What a future needs to reach its proxy.
pub(super) struct Link<T>(oneshot::Sender<thread::Result<T>>);

/// The future of a new proxy, to be spawned.
pub(super) fn proxy<T>() -> (impl Future<Output = T>, Link<T>) {
    let (sender, receiver) = oneshot::channel::<thread::Result<T>>();
    let proxy = async {
        match receiver.await {
            Ok(result) => result.unwrap_or_else(|payload| panic::resume_unwind(payload)),
            // The future was dropped, which has aborted this task.
            Err(_) => pending().await,
        }
    };
    (proxy, Link(sender))
}

impl<T> Link<T> {
    /// Runs `future` until it ends or `proxy` is aborted. Dropping this aborts `proxy`.
    pub fn run(
        self,
        future: impl Future<Output = T>,
        proxy: AbortHandle,
    ) -> impl Future<Output = ()> {
        let (Self(mut sender), mut proxy) = (self, AbortOnDrop(Some(proxy)));
        async move {
            sender.adopt();
            let mut future = pin!(Some(future));
            let result = poll_fn(|cx| {
                let is_aborted = proxy.0.as_ref().is_some_and(AbortHandle::is_aborted);
                if is_aborted || sender.poll_closed(cx).is_ready() {
                    return Poll::Ready(None);
                }
                let running = future.as_mut().as_pin_mut().expect("it is dropped below");
                match panic::catch_unwind(AssertUnwindSafe(|| running.poll(cx))) {
                    Ok(polled) => polled.map(|output| Some(Ok(output))),
                    Err(payload) => Poll::Ready(Some(Err(payload))),
                }
            })
            .await;
            let dropped = panic::catch_unwind(AssertUnwindSafe(|| future.set(None)));
            if let Some(result) = result {
                proxy.disarm();
                let _ = sender.send(dropped.and(result));
            }
        }
    }
}

struct AbortOnDrop(Option<AbortHandle>);

impl AbortOnDrop {
    fn disarm(&mut self) {
        self.0 = None;
    }
}

impl Drop for AbortOnDrop {
    fn drop(&mut self) {
        if let Some(proxy) = &self.0 {
            proxy.abort();
        }
    }
}
