//! Values that belong to a future, and follow it from thread to thread.

use std::cell::RefCell;
use std::error::Error;
use std::marker::PhantomPinned;
use std::mem::{self, ManuallyDrop};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::{fmt, thread};

use pin_project_lite::pin_project;

/// Declares keys for task-local values, each a [`LocalKey`](crate::task::LocalKey).
///
/// ```
/// async_pi::task_local! {
///     static VOICE: u32;
/// }
///
/// let voice = async_pi::Runtime::new()?.block_on(VOICE.scope(7, async { VOICE.get() }));
/// assert_eq!(voice, 7);
/// # Ok::<(), std::io::Error>(())
/// ```
#[macro_export]
macro_rules! task_local {
    ($($(#[$attribute:meta])* $visibility:vis static $name:ident: $type:ty);* $(;)?) => {$(
        $(#[$attribute])*
        $visibility static $name: $crate::task::LocalKey<$type> = {
            ::std::thread_local! {
                static __SLOT: $crate::task::LocalSlot<$type> = const { $crate::task::LocalSlot::EMPTY };
            }
            $crate::task::LocalKey::__new(__SLOT)
        };
    )*};
}

/// Where a value is while its scope runs. It is empty by the time a thread exits, so it has no
/// destructor: registering one would allocate, and would keep a plug-in from being unloaded.
#[doc(hidden)]
#[derive(Debug)]
pub struct LocalSlot<T>(ManuallyDrop<RefCell<Option<T>>>);

impl<T> LocalSlot<T> {
    #[expect(clippy::declare_interior_mutable_const, reason = "an initializer")]
    pub const EMPTY: Self = Self(ManuallyDrop::new(RefCell::new(None)));
}

/// The key of a task-local value, declared by [`task_local!`](crate::task_local).
///
/// It has a value only inside [`scope`](Self::scope) or [`sync_scope`](Self::sync_scope). A task that is
/// spawned there does not get it. It works under any executor.
pub struct LocalKey<T: 'static>(thread::LocalKey<LocalSlot<T>>);

impl<T> LocalKey<T> {
    #[doc(hidden)]
    pub const fn __new(slot: thread::LocalKey<LocalSlot<T>>) -> Self {
        Self(slot)
    }

    /// Gives the key `value` whenever `future` is polled, and while it is dropped.
    ///
    /// # Panics
    ///
    /// When polled inside [`with`](Self::with) on the same key.
    ///
    /// # Cancel safety
    ///
    /// That of `future`.
    pub fn scope<F: Future>(&'static self, value: T, future: F) -> TaskLocalFuture<T, F> {
        TaskLocalFuture {
            key: self,
            value: Some(value),
            future: Some(future),
            _pinned: PhantomPinned,
        }
    }

    /// Gives the key `value` while `body` runs.
    ///
    /// # Panics
    ///
    /// Inside [`with`](Self::with) on the same key.
    #[track_caller]
    pub fn sync_scope<F: FnOnce() -> R, R>(&'static self, value: T, body: F) -> R {
        let mut value = Some(value);
        let _scope = self.enter(&mut value).expect(BORROWED);
        body()
    }

    /// Gives `body` the value.
    ///
    /// # Panics
    ///
    /// Outside a scope.
    #[track_caller]
    pub fn with<F: FnOnce(&T) -> R, R>(&'static self, body: F) -> R {
        match self.try_with(body) {
            Ok(result) => result,
            Err(error) => panic!("{error}: use it inside `LocalKey::scope`"),
        }
    }

    /// Like [`with`](Self::with), with an error in place of the panic.
    pub fn try_with<F: FnOnce(&T) -> R, R>(&'static self, body: F) -> Result<R, AccessError> {
        let result = self.0.with(|slot| slot.0.borrow().as_ref().map(body));
        result.ok_or(AccessError(()))
    }

    /// A copy of the value.
    ///
    /// # Panics
    ///
    /// Outside a scope.
    #[track_caller]
    pub fn get(&'static self) -> T
    where
        T: Clone,
    {
        self.with(T::clone)
    }

    /// Like [`get`](Self::get), with an error in place of the panic.
    pub fn try_get(&'static self) -> Result<T, AccessError>
    where
        T: Clone,
    {
        self.try_with(T::clone)
    }

    /// Moves `value` into the slot for as long as the result lasts, unless the slot is borrowed.
    fn enter<'a>(&'static self, value: &'a mut Option<T>) -> Option<Scope<'a, T>> {
        self.swap(value).then(|| Scope { key: self, value })
    }

    fn swap(&'static self, value: &mut Option<T>) -> bool {
        self.0.with(|slot| {
            let inside = slot.0.try_borrow_mut();
            inside
                .map(|mut inside| mem::swap(&mut *inside, value))
                .is_ok()
        })
    }
}

const BORROWED: &str = "a task-local's scope cannot begin inside `with` on the same key";

impl<T> fmt::Debug for LocalKey<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LocalKey").finish_non_exhaustive()
    }
}

/// Keeps the value of the enclosing scope, to put it back.
struct Scope<'a, T: 'static> {
    key: &'static LocalKey<T>,
    value: &'a mut Option<T>,
}

impl<T> Drop for Scope<'_, T> {
    fn drop(&mut self) {
        // Every borrow that began inside the scope has ended.
        self.key.swap(self.value);
    }
}

pin_project! {
    /// The future of [`LocalKey::scope`].
    #[must_use = "futures do nothing unless they are polled"]
    pub struct TaskLocalFuture<T, F>
    where
        T: 'static,
    {
        key: &'static LocalKey<T>,
        value: Option<T>,
        #[pin]
        future: Option<F>,
        #[pin]
        _pinned: PhantomPinned,
    }

    impl<T: 'static, F> PinnedDrop for TaskLocalFuture<T, F> {
        fn drop(this: Pin<&mut Self>) {
            let mut this = this.project();
            let _scope = this.key.enter(this.value);
            this.future.set(None);
        }
    }
}

impl<T, F> TaskLocalFuture<T, F> {
    /// Takes the value out, also after the future has ended. From then on the key has none in this scope.
    pub fn take_value(self: Pin<&mut Self>) -> Option<T> {
        self.project().value.take()
    }
}

impl<T, F: Future> Future for TaskLocalFuture<T, F> {
    type Output = F::Output;

    #[track_caller]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<F::Output> {
        let mut this = self.project();
        let _scope = this.key.enter(this.value).expect(BORROWED);
        let future = this.future.as_mut().as_pin_mut();
        let future = future.expect("a `TaskLocalFuture` was polled after it had ended");
        let output = ready!(future.poll(cx));
        this.future.set(None);
        Poll::Ready(output)
    }
}

impl<T: fmt::Debug, F> fmt::Debug for TaskLocalFuture<T, F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TaskLocalFuture")
            .field("value", &self.value)
            .finish_non_exhaustive()
    }
}

/// A [`LocalKey`] was used outside a scope.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AccessError(());

impl fmt::Display for AccessError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("task-local value not set")
    }
}

impl Error for AccessError {}
