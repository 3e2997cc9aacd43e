//! Wakers that run a test's own code, as a combinator's waker runs the combinator's.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, RawWaker, RawWakerVTable, Waker};

/// What is being done to a waker.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Use {
    /// It is called.
    Wake,
    /// It is cloned.
    Clone,
    /// It is dropped without being called.
    Drop,
}

type Hook = Box<dyn Fn(Use) + Send + Sync>;

/// A waker that calls `hook` whenever it or a clone is used. `Wake` offers no say in cloning.
pub fn hooked(hook: impl Fn(Use) + Send + Sync + 'static) -> Waker {
    const VTABLE: &RawWakerVTable = &RawWakerVTable::new(
        |data| {
            call(data, Use::Clone);
            RawWaker::new(data, VTABLE)
        },
        |data| call(data, Use::Wake),
        |data| call(data, Use::Wake),
        |data| call(data, Use::Drop),
    );
    fn call(data: *const (), used: Use) {
        // SAFETY: `data` is the hook that is leaked below.
        unsafe { (*data.cast::<Hook>())(used) }
    }
    let hook: &'static Hook = Box::leak(Box::new(Box::new(hook) as Hook));
    // SAFETY: the functions only call a static hook, which is `Send` and `Sync`.
    unsafe { Waker::new(std::ptr::from_ref(hook).cast(), VTABLE) }
}

/// Polls `future` with a waker that runs `hook`, and only then wakes the task.
pub async fn before_each_wake<F: Future>(
    hook: impl Fn() + Send + Sync + 'static,
    future: F,
) -> F::Output {
    let (hook, mut future) = (Arc::new(hook), pin!(future));
    poll_fn(|cx| {
        let (hook, task) = (hook.clone(), cx.waker().clone());
        let waker = waker_fn(move || {
            hook();
            task.wake_by_ref();
        });
        future.as_mut().poll(&mut Context::from_waker(&waker))
    })
    .await
}

/// A waker that calls `wake`.
pub fn waker_fn(wake: impl Fn() + Send + Sync + 'static) -> Waker {
    struct Function<F>(F);
    impl<F: Fn()> std::task::Wake for Function<F> {
        fn wake(self: Arc<Self>) {
            self.0();
        }
    }
    Waker::from(Arc::new(Function(wake)))
}
