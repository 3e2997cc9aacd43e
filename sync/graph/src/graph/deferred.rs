//! What an operation leaves for when its thread holds no lock: the rest of a long walk, and jobs.
//!
//! A foreign waker is user code, so calling it is a job. No other thread can repeat that call if the caller
//! is preempted half-way. So from the moment the waker is taken, its agent stands in a line that the calling
//! thread owns, and lends it its priority.

use std::cell::Cell;
use std::fmt;
use std::ops::{Deref, DerefMut};
use std::task::Waker;

use async_pi_kernel::shim::thread_local;
use async_pi_kernel::{Growable, Guard, Lock, Priority, Thread, contain};

use super::access::{Graph, Locked};
use super::agent::Agent;
use super::line::Line;
use super::thread::ThreadAgent;
use super::wait::{Job, State, Terms, Wait, Wants};
use crate::event::{Kind, LockLabel};
use crate::link::Link;
use crate::pool::Pooled;

struct Deferred {
    /// How many [`Monitor`]s the thread holds, or like reasons to put its work off.
    postponed: Cell<u32>,
    /// It has to settle the lines of this rank and above.
    floor: Cell<Option<Priority>>,
    first_job: Link<Wait>,
    last_job: Link<Wait>,
}

thread_local! {
    static DEFERRED: Deferred = const {
        Deferred { postponed: Cell::new(0), floor: Cell::new(None), first_job: Cell::new(None), last_job: Cell::new(None) }
    };
}

pub(super) fn settle_down_to(rank: Priority) {
    DEFERRED.with(|own| {
        own.floor
            .set(Some(own.floor.get().map_or(rank, |floor| floor.min(rank))))
    });
}

pub(super) fn floor() -> Option<Priority> {
    DEFERRED.with(|own| own.floor.get())
}

pub(super) fn set_settled() {
    DEFERRED.with(|own| own.floor.set(None));
}

/// Whether the thread's operation has changed what some line lends.
#[inline]
pub(super) fn is_unsettled() -> bool {
    floor().is_some()
}

/// `entry` must be the caller's, and in no future's hands.
pub(super) fn add_job(entry: &'static Wait, job: Job) {
    entry.wants.set(Wants::Job(job));
    append(entry);
}

fn append(entry: &'static Wait) {
    DEFERRED.with(|own| {
        let last = own.last_job.replace(Some(entry));
        last.map_or(&own.first_job, |last| &last.next)
            .set(Some(entry));
    });
}

/// Does the thread's deferred work, unless it still holds a lock. It gives up its own boost last.
#[inline]
pub(super) fn finish() {
    let (postponed, has_work) = DEFERRED.with(|own| {
        (
            own.postponed.get(),
            own.floor.get().is_some() || own.first_job.get().is_some(),
        )
    });
    if postponed == 0 {
        if has_work {
            work();
        }
        Thread::finish_lowering();
    }
}

#[inline(never)]
fn work() {
    loop {
        while is_unsettled() {
            let _postponed = Postponed::new();
            drop(Graph::exclusive());
        }
        let Some(entry) = DEFERRED.with(|own| own.first_job.get()) else {
            return;
        };
        DEFERRED.with(|own| own.first_job.set(entry.next.take()));
        let Wants::Job(job) = entry.wants.get() else {
            unreachable!("the entry is a job")
        };
        with_jobs_set_aside(|| {
            let waker = entry.waker.take();
            contain(|| {
                waker
                    .filter(|_| matches!(job, Job::Wake(_)))
                    .map_or((), Waker::wake)
            });
        });
        let _postponed = Postponed::new();
        complete(entry, job);
    }
}

/// User code may enter the graph again, and even block there. It then does just the jobs that it adds.
fn with_jobs_set_aside(body: impl FnOnce()) {
    let (first, last) = DEFERRED.with(|own| (own.first_job.take(), own.last_job.take()));
    body();
    DEFERRED.with(|own| {
        own.first_job.set(first);
        own.last_job.set(first.and(last));
    });
}

fn complete(entry: &'static Wait, job: Job) {
    if let Job::Wake(None) | Job::DropWaker = job
        && entry.line().is_none()
    {
        return entry.give_back();
    }
    let graph = match job {
        Job::Serve {
            is_exclusive: true, ..
        } => Graph::exclusive(),
        _ => Graph::enter(),
    };
    match job {
        // The combinator now knows to poll the future, so the task can be held to its grant. If the entry has
        // been reused since, it is held to that one a little early, and the worst that follows is a lapse.
        Job::Wake(Some(grant)) => {
            if let Some(line) = graph
                .find(|| grant.line())
                .filter(|_| grant.state.get() == State::Granting)
            {
                line.confirm_grant(grant);
            }
        }
        Job::Serve { line, .. } => {
            if let Some(line) = graph.find(|| Some(line)) {
                line.drop_reference();
                if let Some(hold) = entry.hold.take() {
                    line.remove_owner(hold);
                }
                line.serve();
            }
        }
        Job::Wake(None) | Job::DropWaker => {}
    }
    if let Some(line) = graph.find(|| entry.line()) {
        line.remove_wait(entry);
    }
    entry.give_back();
}

impl Locked<'_> {
    /// Has this thread call `waker` later, for an agent that has a wait in this line.
    pub(super) fn wake_later(
        &self,
        agent: Option<&'static Agent>,
        waker: Waker,
        grant: Option<&'static Wait>,
    ) {
        let job = Job::Wake(grant);
        let Some(agent) = agent else {
            let entry = Wait::take();
            entry.waker.set(Some(waker));
            return add_job(entry, job);
        };
        let wakes = self.graph.line_of_wakes();
        let entry = wakes.add_wait(Some(agent), Wants::Job(job), Terms::Lasting);
        entry.waker.set(Some(waker));
        wakes.enqueue(entry);
        append(entry);
    }

    /// Has this thread serve the line again, after letting others at it. Until then, real-time waiters lend to
    /// it as they do to a pending owner.
    #[cold]
    pub(super) fn serve_later(&self) {
        self.add_reference();
        let entry = Wait::take();
        if self.is_realtime() {
            let hold = self.add_owner(ThreadAgent::current().agent().id());
            hold.is_pending.set(true);
            entry.hold.set(Some(hold));
        }
        add_job(
            entry,
            Job::Serve {
                line: self.line,
                is_exclusive: self.graph.is_exclusive(),
            },
        );
    }
}

impl Graph {
    fn line_of_wakes(&self) -> Locked<'_> {
        let thread = ThreadAgent::current();
        if let Some(line) = thread.wakes.get() {
            return self.lock(line);
        }
        let line = self.new_line(Kind::Wake, LockLabel::NONE);
        line.add_owner(thread.agent().id());
        // Nothing of a runtime's thread goes by its normal priority, so only real-time ones need a walk.
        if Line::pool().is_caching() {
            line.floor.set(Priority::realtime(1).below());
        }
        thread.wakes.set(Some(line.line));
        line
    }
}

/// Puts off the thread's deferred work while it lasts.
struct Postponed;

impl Postponed {
    #[inline]
    fn new() -> Self {
        DEFERRED.with(|own| own.postponed.set(own.postponed.get() + 1));
        Self
    }
}

impl Drop for Postponed {
    #[inline]
    fn drop(&mut self) {
        DEFERRED.with(|own| own.postponed.set(own.postponed.get() - 1));
    }
}

/// A lock for the state of a channel or the like, under which the graph may be used. Wakers and long walks
/// are put off until it is unlocked.
///
/// No user code may run under it: no waker, and no `clone` or `drop` of a user's value.
#[derive(Debug, Default)]
pub struct Monitor<T>(Lock<T>);

impl<T> Monitor<T> {
    /// A free lock.
    pub const fn new(value: T) -> Self {
        Self(Lock::new(value))
    }

    /// Takes the lock, boosting its owner meanwhile.
    #[inline]
    pub fn lock(&self) -> MonitorGuard<'_, T> {
        MonitorGuard {
            guard: self.0.lock(),
            _postponed: Postponed::new(),
            _finish: Finish,
        }
    }

    /// Like [`lock`](Self::lock), with room for `wanted` more elements in one `part` of the value.
    #[inline]
    pub fn lock_with_room<G: Growable>(
        &self,
        wanted: usize,
        part: impl Fn(&mut T) -> &mut G,
    ) -> MonitorGuard<'_, T> {
        MonitorGuard {
            guard: self.0.lock_with_room(wanted, part),
            _postponed: Postponed::new(),
            _finish: Finish,
        }
    }

    /// The value, which `&mut self` proves unshared.
    pub fn get_mut(&mut self) -> &mut T {
        self.0.get_mut()
    }
}

/// Holds a [`Monitor`].
pub struct MonitorGuard<'a, T> {
    // Dropped in this order.
    guard: Guard<'a, T>,
    _postponed: Postponed,
    _finish: Finish,
}

struct Finish;

impl Drop for Finish {
    #[inline]
    fn drop(&mut self) {
        finish();
    }
}

impl<T> Deref for MonitorGuard<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.guard
    }
}

impl<T> DerefMut for MonitorGuard<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        &mut self.guard
    }
}

impl<T> fmt::Debug for MonitorGuard<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MonitorGuard").finish_non_exhaustive()
    }
}
