//! The graph's view of a `PiMutex`. All of it runs in exclusive mode.
//!
//! The kernel hands the futex over, boosts its owner and tells nobody. If that owner is itself waiting for
//! an async mutex, the boost has to travel on, so a thread that blocks also stands in a line here.
//!
//! The line also keeps the order. A waiter loses its place in the kernel each time it [asks
//! again](async_pi_kernel::ask_repeatedly), so a thread that is handed the futex out of turn gives it back.
//!
//! A waiter names the line and then reads the futex's owner. Whoever takes or releases the futex does so and
//! then reads the name. All four are `SeqCst`, so one of the two sees the other.

use std::fmt;
use std::mem::take;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Instant;

use async_pi_kernel::sys::clock;
use async_pi_kernel::sys::usage::running_level;
use async_pi_kernel::{REMINDER, RawLock, Refusal, Tid, tid};

use super::access::{Graph, Locked};
use super::line::Line;
use super::thread::ThreadAgent;
use super::wait::{Terms, Wait, Wants};
use super::waiter::{Place, Waiter};
use crate::event::{Kind, LockEventKind as Event, LockLabel};
use crate::id::AgentId;
use crate::link::{AtomicLink, same};
use crate::pool::Pooled;

/// A PI futex, and its line while threads wait for it.
pub struct ThreadLock {
    futex: RawLock,
    line: AtomicLink<Line>,
    name: Option<&'static str>,
}

/// A thread that wants a [`ThreadLock`].
#[derive(Clone, Copy)]
pub struct Sleeper {
    thread: &'static ThreadAgent,
    /// The thread borrows the lock until its wait is removed.
    lock: NonNull<ThreadLock>,
    stage: Stage,
    /// Its wait for the lock has a deadline.
    can_time_out: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    OnCondvar,
    /// In the lock's line, and parked until it is first there. So the notified keep their order.
    AwaitingTurn,
    /// It is asking the kernel.
    Asking,
}

impl Sleeper {
    pub(super) fn is_due(self) -> bool {
        self.stage == Stage::AwaitingTurn
    }

    /// Wakes a thread whose turn it is, to ask the kernel.
    pub(super) fn call(self, wait: &Wait) {
        self.enter(wait, Stage::Asking);
        self.thread.parker.unpark();
    }

    fn enter(self, wait: &Wait, stage: Stage) {
        wait.wants.set(Wants::ThreadLock(Self { stage, ..self }));
    }

    fn of(wait: &Wait) -> Self {
        match wait.wants.get() {
            Wants::ThreadLock(sleeper) => sleeper,
            _ => unreachable!("the wait is for a thread lock"),
        }
    }
}

impl Locked<'_> {
    /// Moves a thread from this condvar to its lock.
    pub(super) fn leave_for_thread_lock(&self, wait: &'static Wait, sleeper: Sleeper) {
        // SAFETY: the wait has not been removed.
        let line = unsafe { sleeper.lock.as_ref() }.line(self.graph);
        self.move_wait(wait, &line);
        sleeper.enter(wait, Stage::AwaitingTurn);
        sleeper.thread.blocked_in.set(Some(wait));
        line.enqueue(wait);
        line.observe_wait(wait);
        line.serve();
    }
}

impl ThreadLock {
    /// A free lock.
    pub const fn new(name: Option<&'static str>) -> Self {
        Self {
            futex: RawLock::new(),
            line: AtomicLink::none(),
            name,
        }
    }

    /// The caller's id, after making sure that a waiter can find the thread by it.
    #[inline]
    pub fn caller() -> Tid {
        ThreadAgent::current();
        tid()
    }

    /// Takes the lock for the [`caller`](Self::caller), if it is free.
    #[inline]
    pub fn try_lock(&self, tid: Tid) -> bool {
        let locked = self.futex.try_lock(tid);
        if locked {
            self.owner_changed();
        }
        locked
    }

    /// Releases the lock, which the calling thread took as `tid`.
    #[inline]
    pub fn unlock(&self, tid: Tid) {
        self.futex.unlock(tid);
        self.owner_changed();
    }

    #[inline]
    fn owner_changed(&self) {
        #[cold]
        fn follow(lock: &ThreadLock) {
            if let Some(line) = Graph::exclusive().find(|| lock.line.load(SeqCst)) {
                lock.follow_owner(&line);
            }
        }
        if self.line.load(SeqCst).is_some() {
            follow(self);
        }
    }

    /// Its line, made if need be.
    fn line<'a>(&self, graph: &'a Graph) -> Locked<'a> {
        assert!(graph.is_exclusive());
        let line = graph.find(|| self.line.load(SeqCst)).unwrap_or_else(|| {
            let line = graph.new_line(Kind::Lock, LockLabel::of(self, self.name));
            line.add_reference();
            self.line.store(Some(line.line), SeqCst);
            line
        });
        self.futex.rename_owner_after_fork();
        self.follow_owner(&line);
        line
    }

    /// The thread that has the futex. It is mostly the one that the line knows of, which saves a search.
    fn owner(&self, graph: &Graph) -> Option<&'static ThreadAgent> {
        assert!(graph.is_exclusive());
        let tid = self.futex.owner()?;
        let line = self.line.load(SeqCst).filter(|line| line.is_current());
        line.and_then(|line| ThreadAgent::by_id(line.owner()))
            .filter(|known| known.thread().tid() == Some(tid))
            .or_else(|| ThreadAgent::by_tid(tid))
    }

    fn follow_owner(&self, line: &Locked<'_>) {
        // A thread that still stands in the line may have the futex out of turn. If it inherited from those
        // ahead of it, it would come back down behind its equals. The kernel boosts it meanwhile.
        let has_left = |thread: &&ThreadAgent| {
            !same(
                thread.blocked_in.get().and_then(Wait::line),
                Some(line.line),
            )
        };
        let owner = self.owner(line.graph).filter(has_left);
        let id = owner.map_or(AgentId::ANONYMOUS, |thread| thread.agent().id());
        match line.owners.first() {
            Some(hold) if hold.id.get() == id => {}
            Some(hold) => drop(line.replace_owner(hold, id)),
            None => drop(line.add_owner(id)),
        }
    }

    /// Puts the calling thread in `line`, which is the lock's or a condvar's.
    fn join(
        &self,
        line: &Locked<'_>,
        waiter: &mut Waiter,
        stage: Stage,
        can_time_out: bool,
    ) -> Place {
        let sleeper = Sleeper {
            thread: ThreadAgent::current(),
            lock: self.into(),
            stage,
            can_time_out,
        };
        let (mut place, wait) = (
            Place::new(),
            line.join(waiter, Wants::ThreadLock(sleeper), Terms::Lasting),
        );
        place.set(wait);
        if let Some(agent) = wait.agent.get() {
            line.schedule(agent, |schedule| schedule.blocks());
        }
        sleeper
            .thread
            .blocked_in
            .set((stage != Stage::OnCondvar).then_some(wait));
        place
    }

    /// Takes a lock that was not free.
    #[cold]
    pub fn lock_contended(&self, tid: Tid, deadline: Option<Instant>) -> Result<(), Refusal> {
        if self.futex.spin(tid) {
            self.owner_changed();
            return Ok(());
        }
        let (mut waiter, _loan) = blocked_caller();
        let place = self.join(
            &self.line(&Graph::exclusive()),
            &mut waiter,
            Stage::Asking,
            deadline.is_some(),
        );
        self.take_in_turn(place, deadline)
    }

    /// Unlocks, sleeps in the line that `condvar` gives, and locks again. Returns whether a notification came.
    /// After an error the lock is not held.
    pub(crate) fn wait_on(
        &self,
        condvar: impl FnOnce(&Graph) -> Locked<'_>,
        deadline: Option<Instant>,
    ) -> Result<bool, Refusal> {
        let (mut waiter, _loan) = blocked_caller();
        let place = self.join(
            &condvar(&Graph::exclusive()),
            &mut waiter,
            Stage::OnCondvar,
            false,
        );
        self.unlock(tid());
        let is_notified = loop {
            ThreadAgent::current().parker.park(deadline);
            let is_late = deadline.is_some_and(|deadline| Instant::now() >= deadline);
            let graph = Graph::exclusive();
            let (line, wait) = place.lock(&graph).expect("the thread waits");
            let sleeper = Sleeper::of(wait);
            match sleeper.stage {
                Stage::Asking => {}
                _ if !is_late => continue,
                Stage::OnCondvar => line.leave_for_thread_lock(wait, sleeper),
                Stage::AwaitingTurn => {}
            }
            sleeper.enter(wait, Stage::Asking);
            break wait.notice.get().is_some();
        };
        self.take_in_turn(place, None).map(|()| is_notified)
    }

    /// Waits for the futex, and then leaves the line.
    fn take_in_turn(&self, mut place: Place, deadline: Option<Instant>) -> Result<(), Refusal> {
        let (thread, mut is_first_try) = (ThreadAgent::current(), true);
        let outcome = loop {
            let outcome = self.ask_kernel(&place, deadline, take(&mut is_first_try));
            let now = Instant::now();
            if outcome.is_err()
                || deadline.is_some_and(|deadline| now >= deadline)
                || !Self::step_back(&place)
            {
                break outcome;
            }
            self.unlock(tid());
            let next = now + REMINDER;
            thread
                .parker
                .park(Some(deadline.map_or(next, |deadline| deadline.min(next))));
        };
        let graph = Graph::exclusive();
        let (line, wait) = place.lock(&graph).expect("the thread waits");
        line.observe(
            wait.agent.get(),
            if outcome.is_ok() {
                Event::Acquire
            } else {
                Event::Cancel
            },
        );
        line.remove_wait(wait);
        place.clear();
        thread.blocked_in.set(None);
        thread.asking_since.set(None);
        self.follow_owner(&line);
        line.serve();
        if let Some(hold) = line.owners.first().filter(|_| line.waits.get() == 0) {
            line.remove_owner(hold);
            line.drop_reference();
            self.line.store(None, SeqCst);
        }
        outcome
    }

    fn ask_kernel(
        &self,
        place: &Place,
        deadline: Option<Instant>,
        is_new: bool,
    ) -> Result<(), Refusal> {
        // A waiter that is asking again is not in the kernel for a moment, so the graph looks for cycles too.
        // A timeout ends one, so only a caller that can give up is told of it.
        let is_refused = |cycle, is_first_try: bool, kernel_saw_it: bool| match cycle {
            None => is_new && is_first_try && kernel_saw_it,
            Some(_) if deadline.is_some() => is_new && is_first_try,
            Some(Cycle { can_time_out }) => !can_time_out,
        };
        let cycle = {
            let graph = Graph::exclusive();
            let (_line, wait) = place.lock(&graph).expect("the thread waits");
            let sleeper = Sleeper::of(wait);
            sleeper.enter(wait, Stage::Asking);
            if is_new {
                sleeper
                    .thread
                    .asking_since
                    .set(Some(clock::read(libc::CLOCK_MONOTONIC)));
            }
            self.cycle(&graph)
        };
        if is_refused(cycle, true, false) {
            return Err(Refusal::Deadlock);
        }
        self.futex.block(deadline, |is_first_try| {
            let cycle = self.cycle(&Graph::exclusive());
            is_refused(cycle, is_first_try, true)
        })
    }

    /// Whether the caller has the futex only because the first in line had to ask again. If so, it is to await
    /// its turn.
    fn step_back(place: &Place) -> bool {
        let passed = {
            let graph = Graph::exclusive();
            let (line, wait) = place.lock(&graph).expect("the thread waits");
            let first = line
                .waiters
                .first()
                .filter(|&first| !same(Some(first), Some(wait)));
            let has_asked_again = |thread: &&ThreadAgent| {
                let since = thread.asking_since.get();
                since.is_some_and(|since| clock::read(libc::CLOCK_MONOTONIC) >= since + REMINDER)
            };
            let passed = first
                .map(|first| Sleeper::of(first).thread)
                .filter(has_asked_again);
            let Some(passed) = passed.and_then(|thread| thread.thread().tid()) else {
                return false;
            };
            Sleeper::of(wait).enter(wait, Stage::AwaitingTurn);
            passed
        };
        // The kernel knows better if a level was changed by hand, or is inherited through a lock of libc's.
        running_level(tid()) <= running_level(passed)
    }

    /// The cycle of threads that the caller's wait for this lock is part of. A caller that is refused for it
    /// counts as having a timeout from here on, so that no other member is refused too.
    fn cycle(&self, graph: &Graph) -> Option<Cycle> {
        let caller = ThreadAgent::current();
        let (mut lock, mut can_time_out) = (self, false);
        for _ in ThreadAgent::all() {
            let owner = lock.owner(graph)?;
            let wait = owner.blocked_in.get()?;
            let sleeper = Sleeper::of(wait);
            if same(Some(owner), Some(caller)) {
                if !can_time_out {
                    Sleeper {
                        can_time_out: true,
                        ..sleeper
                    }
                    .enter(wait, Stage::Asking);
                }
                return Some(Cycle { can_time_out });
            }
            can_time_out |= sleeper.can_time_out;
            // SAFETY: the wait has not been removed.
            lock = unsafe { sleeper.lock.as_ref() };
        }
        None
    }
}

struct Cycle {
    /// Another of its threads waits with a deadline.
    can_time_out: bool,
}

/// The agent that is about to block. If it is a task, what its thread inherits passes to it meanwhile.
pub(super) fn blocked_caller() -> (Waiter, Place) {
    super::make_room();
    let waiter = Waiter::calling();
    let loan = match waiter.id.is_thread() {
        true => Place::new(),
        false => ThreadAgent::current().agent().lend_to(waiter.id),
    };
    (waiter, loan)
}

impl fmt::Debug for ThreadLock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.futex.fmt(f)
    }
}
