//! The runtime's threads. Any of them can take any run queue or blocking task; those without one are *spares*.
//!
//! Creating a thread takes locks that do not inherit, so a boost only ever draws on the spares. Whoever
//! hands a thread its job sets its level and CPUs first: it may not get to run otherwise.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::time::Instant;

use async_pi_kernel::shim::thread::{self, JoinHandle};
use async_pi_kernel::{Guard, Lock, Table, Thread};

use super::Scheduler;
use super::lane::Lane;
use super::pool_thread::{Job, PoolThread};
use super::run_queue::QueueId;
use crate::os;
use crate::os::spawner::Spawner;

pub struct PoolSettings {
    pub spawner: Arc<Spawner>,
    /// How many spares to keep. Up to twice as many may stand idle, and any number that have polled tasks.
    pub spares: usize,
    /// Whether the user has allowed calls that set a thread's CPUs.
    pub may_move_threads: bool,
}

impl PoolSettings {
    fn most_spares(&self) -> usize {
        (2 * self.spares).max(1)
    }

    /// Whether a thread that the caller creates would inherit nothing that we cannot, or may not, undo.
    pub(super) fn caller_can_create(&self) -> bool {
        let baseline = &self.spawner.baseline;
        baseline.is_policy_of_caller() && (self.may_move_threads || baseline.cpus.is_affinity_of(0))
    }
}

pub struct Pool {
    pub settings: PoolSettings,
    pub(super) state: Lock<State>,
}

#[derive(Default)]
pub(super) struct State {
    /// Those that have run before are at the back, and are taken first. There is room for every thread.
    pub spares: VecDeque<Arc<PoolThread>>,
    /// Run queues that found no spare.
    pub vacancies: Vec<QueueId>,
    /// How many threads can take a job, now or after their present one.
    pub threads: usize,
    /// How many run queues the open lanes have.
    run_queues: usize,
    pub keeper: Option<&'static Thread>,
    /// The threads that take no jobs, and exit when the pool closes.
    pub services: Vec<&'static Thread>,
    pub closed: bool,
    pub handles: Table<JoinHandle<()>>,
    /// A surplus thread that has left. The next to leave joins it.
    pub last_to_leave: Option<JoinHandle<()>>,
}

impl Pool {
    pub fn new(settings: PoolSettings, run_queues: usize) -> Self {
        let state = State {
            spares: VecDeque::with_capacity(2 * settings.spares + run_queues),
            vacancies: Vec::with_capacity(run_queues),
            services: Vec::with_capacity(4),
            ..State::default()
        };
        Self {
            settings,
            state: Lock::new(state),
        }
    }

    /// Counts a new thread in. No boost then has to allocate for it, or wait for somebody who does.
    pub(super) fn count_in(&self) {
        let mut larger = VecDeque::new();
        loop {
            let mut state = self.state.lock();
            if larger.capacity() > state.spares.capacity() {
                larger.append(&mut state.spares);
                std::mem::swap(&mut larger, &mut state.spares);
            }
            if state.threads < state.spares.capacity() {
                state.threads += 1;
                return;
            }
            let room = 2 * state.threads + 1;
            drop(state);
            larger = VecDeque::with_capacity(room);
        }
    }

    /// Whether any thread is not a worker, and so is free or may come free.
    pub(super) fn has_thread_to_wait_for(&self) -> bool {
        let state = self.state.lock();
        state.threads + state.vacancies.len() > state.run_queues
    }

    /// Takes a spare, if there are more than `keep`.
    pub(super) fn take_spare(&self, keep: usize) -> Option<Arc<PoolThread>> {
        let mut state = self.state.lock();
        let spare = (state.spares.len() > keep).then(|| state.spares.pop_back())?;
        if state.spares.len() < self.settings.spares {
            state.wake_keeper();
        }
        spare
    }

    /// Has a thread that has no job exit, as an ordinary one.
    fn retire(&self, state: &mut State, pool_thread: &PoolThread) {
        state.threads -= 1;
        // Going down cannot be refused.
        let _ = pool_thread
            .thread
            .assign(0, &self.settings.spawner.baseline.cpus);
        pool_thread.order(Job::Exit);
    }

    /// Tells the idle threads to exit, and keeps new ones from being made.
    pub(super) fn close(&self) {
        let mut state = self.state.lock();
        state.closed = true;
        state
            .services
            .iter()
            .for_each(|service| service.parker().unpark());
        drop(state);
        while let Some(spare) = self.take_spare(0) {
            self.retire(&mut self.state.lock(), &spare);
        }
    }

    /// Waits for every thread but the calling one to exit. Those that miss `deadline` are detached.
    pub(super) fn join(&self, deadline: Option<Instant>) {
        // A thread may be creating another as the pool closes.
        loop {
            let mut state = self.state.lock();
            let (handles, last) = (
                std::mem::take(&mut state.handles),
                state.last_to_leave.take(),
            );
            drop(state);
            if handles.count() == 0 && last.is_none() {
                return;
            }
            for handle in handles.into_values().chain(last) {
                if handle.thread().id() != thread::current().id() {
                    // Tasks' panics are caught, and the hook has reported any other.
                    match deadline {
                        Some(deadline) => os::thread::join_until(handle, deadline),
                        None => drop(handle.join()),
                    }
                }
            }
        }
    }
}

impl State {
    pub fn wake_keeper(&self) {
        if let Some(keeper) = self.keeper {
            keeper.parker().unpark();
        }
    }
}

impl Scheduler {
    /// Creates `count` spares. `reserved` says that a lane is about to take them, so the limit does not apply.
    pub(super) fn add_spares(self: &Arc<Self>, count: usize, reserved: bool) -> io::Result<()> {
        for _ in 0..count {
            let pool_thread = self.create_pool_thread()?;
            let mut state = self.pool.state.lock();
            if self.employ(&mut state, &pool_thread, reserved) {
                state.spares.push_front(pool_thread);
            }
        }
        Ok(())
    }

    /// Gives a thread a vacant run queue, or tells it to exit if there are enough spares and it need not stay.
    /// Returns true if it is to become a spare instead.
    fn employ(&self, state: &mut Guard<'_, State>, pool_thread: &PoolThread, stays: bool) -> bool {
        let highest = (0..state.vacancies.len()).max_by_key(|&index| state.vacancies[index].lane());
        let is_surplus = !stays && state.spares.len() >= self.pool.settings.most_spares();
        match highest {
            Some(index) if !state.closed => {
                self.give_run_queue(pool_thread, state.vacancies.swap_remove(index))
            }
            _ if state.closed || is_surplus => self.pool.retire(state, pool_thread),
            _ => return true,
        }
        false
    }

    fn give_run_queue(&self, pool_thread: &PoolThread, run_queue: QueueId) {
        let lane = self.lane(run_queue.lane());
        self.heed(
            pool_thread.thread.assign_as_worker(lane.level, &lane.cpus),
            lane,
        );
        pool_thread.order(Job::Worker {
            run_queue,
            replaces: lane.is_open(),
        });
    }

    /// Puts a thread at the level of `lane`, and on its CPUs.
    #[inline]
    pub fn set_level(&self, thread: &Thread, lane: &Lane) {
        self.heed(thread.assign(lane.level, &lane.cpus), lane);
    }

    /// Remembers if the kernel has refused the level of `lane`.
    #[inline]
    pub(super) fn heed(&self, assigned: io::Result<()>, lane: &Lane) {
        if assigned.is_err() && lane.level != 0 {
            self.rights.note_revoked(lane.level);
        }
    }

    #[cold]
    pub(super) fn open(&self, lane: &Lane) {
        let mut state = self.pool.state.lock();
        if !lane.is_open() {
            state.run_queues += lane.run_queues.len();
            lane.run_queues
                .iter()
                .for_each(|run_queue| self.fill(&mut state, run_queue.id));
            lane.set_open();
            // These threads will not come back.
            state.wake_keeper();
        }
    }

    /// Gives a spare the run queue of a worker that is about to fall below its lane's level.
    pub fn replace_worker(&self, run_queue: QueueId) {
        let mut state = self.pool.state.lock();
        self.lane(run_queue.lane()).stats.note_spare_used();
        self.fill(&mut state, run_queue);
        // The old worker comes back after its poll, so there is no call for a new thread just yet.
        if 2 * state.spares.len() < self.pool.settings.spares {
            state.wake_keeper();
        }
    }

    fn fill(&self, state: &mut State, run_queue: QueueId) {
        if let Some(spare) = state.spares.pop_back() {
            return self.give_run_queue(&spare, run_queue);
        }
        if let Some(keeper) = state.keeper.filter(|_| !state.closed) {
            // The lane has to wait for a new thread, but not for lower work as well.
            self.lane(run_queue.lane()).stats.note_spare_shortage();
            state.vacancies.push(run_queue);
            self.set_keeper_level(keeper, state);
            state.wake_keeper();
        }
    }

    /// Takes back a thread that has no job. If it becomes a spare, it waits as a worker of `lane` would.
    pub(super) fn dismiss(&self, pool_thread: &Arc<PoolThread>, lane: &Lane) {
        let mut state = self.pool.state.lock();
        let mut displaced = None;
        if self.employ(&mut state, pool_thread, pool_thread.has_polled()) {
            // A fall is put off until the thread is on the list, where a boost can raise it again.
            let _ = pool_thread.thread.assign(lane.level, &lane.cpus);
            state.spares.push_back(pool_thread.clone());
            if state.spares.len() > self.pool.settings.most_spares()
                && !state.spares[0].has_polled()
            {
                displaced = state.spares.pop_front();
            }
        }
        displaced
            .as_ref()
            .inspect(|spare| self.pool.retire(&mut state, spare));
        drop(state);
        Thread::finish_lowering();
    }

    /// Takes the calling thread out of use, because user code has changed it for good.
    pub(super) fn set_aside(&self, pool_thread: &PoolThread) {
        let thread = pool_thread.thread;
        let mut state = self.pool.state.lock();
        state.wake_keeper();
        if pool_thread.has_polled() {
            state.services.push(thread);
            while !state.closed {
                let _ = thread.assign(0, &self.pool.settings.spawner.baseline.cpus);
                drop(state);
                Thread::finish_lowering();
                thread.parker().park(None);
                state = self.pool.state.lock();
            }
        }
        self.pool.retire(&mut state, pool_thread);
        drop(state);
        Thread::finish_lowering();
    }
}
