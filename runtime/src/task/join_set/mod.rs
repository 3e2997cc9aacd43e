//! Tasks that are awaited together, in the order in which they end.

mod endings;

use std::collections::HashMap;
use std::fmt;
use std::future::poll_fn;
use std::hash::{BuildHasherDefault, DefaultHasher};
use std::panic::{self, RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::task::{Context, Poll};

use async_pi_graph::budget;
use async_pi_graph::policy::{Kind, Loan, Owner, Waitlist, make_room};

use self::endings::{Endings, Key, Notice};
use super::{AbortHandle, Builder, Id, JoinError, JoinHandle};
use crate::Priority;
use crate::scheduler::Scheduler;

/// Tasks whose results are taken in the order in which they end. Dropping the set aborts them.
///
/// Whoever waits in [`join_next`](Self::join_next) lends its priority to every task in the set. That is one
/// loan, which stands from one call to the next, so a loop over all the results boosts each task once. It
/// ends when the caller goes on to wait for something else.
///
/// ```
/// use async_pi::task::JoinSet;
/// use async_pi::{Priority, Runtime};
///
/// let total = Runtime::new()?.block_on(async {
///     let mut voices = JoinSet::new();
///     for voice in 1..=4 {
///         voices.spawn(Priority::normal(1), async move { voice });
///     }
///     let mut total = 0;
///     while let Some(voice) = voices.join_next().await {
///         total += voice?;
///     }
///     Ok::<u32, std::io::Error>(total)
/// })?;
/// assert_eq!(total, 10);
/// # Ok::<(), std::io::Error>(())
/// ```
pub struct JoinSet<T> {
    // Without random keys, whose first use on a thread is a system call. Nobody else chooses ours.
    tasks: HashMap<Key, Member<T>, BuildHasherDefault<DefaultHasher>>,
    endings: Endings,
    loan: Loan,
    /// Its owners are the tasks.
    borrowers: Waitlist,
}

struct Member<T> {
    handle: JoinHandle<T>,
    _borrower: Owner,
}

/// A cancelled `join_next` takes its loan back from this many tasks at once. From more it does so when the
/// poll ends, or a `select!` loop would lower and raise them all in each round.
const FEW: usize = 64;

/// One call of `join_next`.
struct Joining<'a, T> {
    set: &'a mut JoinSet<T>,
    is_pending: bool,
}

impl<T> Drop for Joining<'_, T> {
    fn drop(&mut self) {
        match self.is_pending {
            true if self.set.len() <= FEW => self.set.loan.end(),
            true => self.set.loan.expire(&self.set.borrowers),
            false => {}
        }
    }
}

type Joined<T> = Result<(Id, T), JoinError>;

impl<T> JoinSet<T> {
    /// An empty set.
    pub fn new() -> Self {
        Self {
            tasks: HashMap::default(),
            endings: Endings::default(),
            loan: Loan::new(),
            // As with the senders of a channel, any one of them can end the wait.
            borrowers: Waitlist::new(Kind::Message, Some("JoinSet")),
        }
    }

    /// How many tasks it has, with those that have ended and have not been joined.
    pub fn len(&self) -> usize {
        self.tasks.len()
    }

    /// Whether it has no task.
    pub fn is_empty(&self) -> bool {
        self.tasks.is_empty()
    }

    /// Waits for a task to end, and takes it out. Returns `None` if the set is empty.
    ///
    /// # Cancel safety
    ///
    /// No result is lost if the future is dropped.
    pub async fn join_next(&mut self) -> Option<Result<T, JoinError>> {
        self.join_next_with_id().await.map(without_id)
    }

    /// Like [`join_next`](Self::join_next), with the task's id.
    ///
    /// # Cancel safety
    ///
    /// No result is lost if the future is dropped.
    pub async fn join_next_with_id(&mut self) -> Option<Result<(Id, T), JoinError>> {
        let mut joining = Joining {
            set: self,
            is_pending: false,
        };
        poll_fn(|cx| {
            let polled = joining.set.poll_join_next_with_id(cx);
            joining.is_pending = polled.is_pending();
            polled
        })
        .await
    }

    /// One poll of [`join_next`](Self::join_next).
    pub fn poll_join_next(&mut self, cx: &mut Context<'_>) -> Poll<Option<Result<T, JoinError>>> {
        self.poll_join_next_with_id(cx)
            .map(|joined| joined.map(without_id))
    }

    /// One poll of [`join_next_with_id`](Self::join_next_with_id).
    pub fn poll_join_next_with_id(
        &mut self,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<(Id, T), JoinError>>> {
        if self.is_empty() {
            return Poll::Ready(None);
        }
        let polled = budget::poll(cx.waker(), || self.poll_ended(cx));
        match polled {
            Poll::Pending => self.loan.renew(&self.borrowers, cx.waker()),
            Poll::Ready(_) => self.loan.expire(&self.borrowers),
        }
        polled.map(Some)
    }

    fn poll_ended(&mut self, cx: &mut Context<'_>) -> Poll<Joined<T>> {
        if let Some(joined) = self.take_ended() {
            return Poll::Ready(joined);
        }
        self.endings.collect(self.len(), Some(cx.waker()));
        // Each of these has given its notice, so only its handle can tell when the result is there.
        for key in &self.endings.collected {
            if self
                .tasks
                .get_mut(key)
                .is_some_and(|task| task.handle.poll_end(cx).is_ready())
            {
                break;
            }
        }
        self.take_ended().map_or(Poll::Pending, Poll::Ready)
    }

    /// Takes out a task that has ended, if there is one. It lends nothing.
    pub fn try_join_next(&mut self) -> Option<Result<T, JoinError>> {
        self.try_join_next_with_id().map(without_id)
    }

    /// Like [`try_join_next`](Self::try_join_next), with the task's id.
    pub fn try_join_next_with_id(&mut self) -> Option<Result<(Id, T), JoinError>> {
        self.take_ended().or_else(|| {
            self.endings.collect(self.len(), None);
            self.take_ended()
        })
    }

    /// Those that it passes over are about to end, so there is at most one for each thread.
    fn take_ended(&mut self) -> Option<Joined<T>> {
        let collected = &mut self.endings.collected;
        loop {
            // A key has no task if its spawn panicked.
            let has_ended = |key| {
                self.tasks
                    .get(key)
                    .is_none_or(|task| task.handle.is_finished())
            };
            let key = collected.remove(collected.iter().position(has_ended)?)?;
            if let Some(Member {
                handle: mut task, ..
            }) = self.tasks.remove(&key)
            {
                return Some(task.take_result().map(|output| (task.id(), output)));
            }
        }
    }

    /// Waits for every task, and returns their outputs in the order in which they ended.
    ///
    /// # Panics
    ///
    /// If one panics or is cancelled. The rest are aborted.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future aborts the tasks, and loses their outputs.
    pub async fn join_all(mut self) -> Vec<T> {
        let mut outputs = Vec::with_capacity(self.len());
        while let Some(result) = self.join_next().await {
            match result.map_err(JoinError::try_into_panic) {
                Ok(output) => outputs.push(output),
                Err(Ok(payload)) => panic::resume_unwind(payload),
                Err(Err(cancelled)) => panic!("{cancelled}"),
            }
        }
        outputs
    }

    /// Aborts every task and waits until all have ended. Their results and panics are dropped.
    ///
    /// # Cancel safety
    ///
    /// The tasks that have not ended stay in the set, aborted.
    pub async fn shutdown(&mut self) {
        self.abort_all();
        while self.join_next().await.is_some() {}
    }

    /// Aborts every task. They stay in the set until they are joined.
    pub fn abort_all(&mut self) {
        self.tasks.values().for_each(|task| task.handle.abort());
    }

    /// Empties the set, and lets its tasks run on.
    pub fn detach_all(&mut self) {
        self.loan.end();
        self.endings = Endings::default();
        self.tasks.clear();
    }

    fn notice(&mut self) -> Notice {
        self.endings.notice(self.len() + 1)
    }

    fn insert(&mut self, key: Key, task: JoinHandle<T>) -> AbortHandle {
        let abort = task.abort_handle();
        make_room();
        let member = Member {
            _borrower: self.borrowers.add_owner(task.id().0),
            handle: task.without_lending(),
        };
        self.tasks.insert(key, member);
        abort
    }
}

impl<T: Send + 'static> JoinSet<T> {
    /// Spawns a task into the set. See [`spawn`](super::spawn).
    #[track_caller]
    pub fn spawn<F>(&mut self, priority: Priority, future: F) -> AbortHandle
    where
        F: Future<Output = T> + Send + 'static,
    {
        self.start_future(None, priority, future)
    }

    /// Spawns a closure that may block into the set. See [`spawn_blocking`](super::spawn_blocking).
    #[track_caller]
    pub fn spawn_blocking<F>(&mut self, priority: Priority, closure: F) -> AbortHandle
    where
        F: FnOnce() -> T + Send + 'static,
    {
        self.start_closure(None, priority, closure)
    }

    /// Spawns a future that need not be `Send` into the set. See [`spawn_pinned`](super::spawn_pinned).
    #[track_caller]
    pub fn spawn_pinned<C, F>(&mut self, priority: Priority, create: C) -> AbortHandle
    where
        C: FnOnce() -> F + Send + 'static,
        F: Future<Output = T>,
    {
        let (notice, builder) = (self.notice(), Builder::new().priority(priority));
        let key = notice.key;
        self.insert(key, builder.spawn_pinned(|| notice.after(create())))
    }

    /// Spawns on `scheduler`, or else on the caller's.
    #[track_caller]
    pub(crate) fn start_future(
        &mut self,
        scheduler: Option<&Arc<Scheduler>>,
        priority: Priority,
        future: impl Future<Output = T> + Send + 'static,
    ) -> AbortHandle {
        let (notice, builder) = (self.notice(), Builder::new().priority(priority));
        let key = notice.key;
        self.insert(key, builder.start_future(scheduler, notice.after(future)))
    }

    /// The same for a closure that may block.
    #[track_caller]
    pub(crate) fn start_closure(
        &mut self,
        scheduler: Option<&Arc<Scheduler>>,
        priority: Priority,
        closure: impl FnOnce() -> T + Send + 'static,
    ) -> AbortHandle {
        let (notice, builder) = (self.notice(), Builder::new().priority(priority));
        let key = notice.key;
        let closure = move || {
            let _notice = notice;
            closure()
        };
        self.insert(key, builder.start_closure(scheduler, closure))
    }
}

fn without_id<T>(joined: Joined<T>) -> Result<T, JoinError> {
    joined.map(|(_, output)| output)
}

impl<T> Drop for JoinSet<T> {
    fn drop(&mut self) {
        self.abort_all();
    }
}

impl<T> Default for JoinSet<T> {
    fn default() -> Self {
        Self::new()
    }
}

/// Spawns each future at the caller's base priority.
impl<F: Future<Output: Send + 'static> + Send + 'static> Extend<F> for JoinSet<F::Output> {
    #[track_caller]
    fn extend<I: IntoIterator<Item = F>>(&mut self, futures: I) {
        let priority = super::base_priority();
        for future in futures {
            self.spawn(priority, future);
        }
    }
}

/// Spawns each future at the caller's base priority.
impl<F: Future<Output: Send + 'static> + Send + 'static> FromIterator<F> for JoinSet<F::Output> {
    #[track_caller]
    fn from_iter<I: IntoIterator<Item = F>>(futures: I) -> Self {
        let mut set = Self::new();
        set.extend(futures);
        set
    }
}

// No user code runs while the set is half-way through a change.
impl<T> UnwindSafe for JoinSet<T> {}
impl<T> RefUnwindSafe for JoinSet<T> {}

impl<T> fmt::Debug for JoinSet<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("JoinSet").field("len", &self.len()).finish()
    }
}
