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
use crate::os::cpus::CpuSet;

pub struct ThreadSettings {
    /// How many spares to keep. Up to twice as many may stand idle.
    pub spares: usize,
    pub cpus: CpuSet,
    pub stack_size: Option<usize>,
    pub prefault_stacks: bool,
    #[cfg(feature = "tokio")]
    pub tokio: Option<tokio::runtime::Handle>,
}

impl ThreadSettings {
    #[cfg(feature = "tokio")]
    pub fn enter_tokio(&self) -> Option<tokio::runtime::EnterGuard<'_>> {
        // In a thread-local's destructor tokio's own may have gone, and entering would panic.
        let is_gone = || {
            tokio::runtime::Handle::try_current()
                .is_err_and(|error| error.is_thread_local_destroyed())
        };
        self.tokio
            .as_ref()
            .filter(|_| !is_gone())
            .map(tokio::runtime::Handle::enter)
    }

    fn most_spares(&self) -> usize {
        (2 * self.spares).max(1)
    }
}

pub struct Pool {
    pub settings: ThreadSettings,
    pub(super) state: Lock<State>,
}

pub(super) struct State {
    /// Those that have run before are at the back, and are taken first.
    pub spares: VecDeque<Arc<PoolThread>>,
    /// Run queues that found no spare.
    pub vacancies: Vec<QueueId>,
    pub keeper: Option<&'static Thread>,
    /// The keeper and the watchdog.
    pub services: Vec<&'static Thread>,
    pub closed: bool,
    pub handles: Table<JoinHandle<()>>,
    /// A surplus thread that has left. The next to leave joins it.
    pub last_to_leave: Option<JoinHandle<()>>,
    pub starting: usize,
    pub awaits_start: Option<&'static Thread>,
}

impl Pool {
    pub fn new(settings: ThreadSettings, run_queues: usize) -> Self {
        let state = State {
            // Room for the workers of every lane too, which pass through here.
            spares: VecDeque::with_capacity(2 * settings.spares + run_queues),
            vacancies: Vec::with_capacity(run_queues),
            keeper: None,
            services: Vec::with_capacity(2),
            closed: false,
            handles: Table::new(),
            last_to_leave: None,
            starting: 0,
            awaits_start: None,
        };
        Self {
            settings,
            state: Lock::new(state),
        }
    }

    /// Waits until every thread created so far is running. Only `build` calls this.
    pub(super) fn await_started(&self) {
        let caller = Thread::current();
        self.state.lock().awaits_start = Some(caller);
        while self.state.lock().starting != 0 {
            caller.parker().park(None);
        }
        self.state.lock().awaits_start = None;
        // The caller may be in `block_on`, and one of those unparks meant for that.
        caller.parker().unpark();
    }

    /// Tells the idle threads to exit, and keeps new ones from being made.
    pub(super) fn close(&self) {
        let mut state = self.state.lock();
        state.closed = true;
        state
            .services
            .iter()
            .for_each(|service| service.parker().unpark());
        let spares = std::mem::take(&mut state.spares);
        drop(state);
        for spare in spares {
            spare.retire(&self.settings.cpus);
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
            let limit = if reserved {
                state.spares.capacity()
            } else {
                self.pool.settings.most_spares()
            };
            if self.employ(&mut state, &pool_thread, limit) {
                state.spares.push_front(pool_thread);
            }
        }
        Ok(())
    }

    /// Gives a thread a vacant run queue, or tells it to exit if there are `limit` spares. Returns true if it
    /// is to become a spare instead.
    fn employ(&self, state: &mut Guard<'_, State>, pool_thread: &PoolThread, limit: usize) -> bool {
        let highest = (0..state.vacancies.len()).max_by_key(|&index| state.vacancies[index].lane());
        match highest {
            Some(index) if !state.closed => {
                self.give_run_queue(pool_thread, state.vacancies.swap_remove(index))
            }
            _ if state.closed || state.spares.len() >= limit => {
                pool_thread.retire(&self.pool.settings.cpus)
            }
            _ => return true,
        }
        false
    }

    fn give_run_queue(&self, pool_thread: &PoolThread, run_queue: QueueId) {
        let lane = self.lane(run_queue.lane());
        self.set_level(pool_thread.thread, lane);
        pool_thread.order(
            Job::Worker {
                run_queue,
                replaces: lane.is_open(),
            },
            &lane.cpus,
        );
    }

    /// Puts a thread at the level of `lane`, and remembers if the kernel refuses.
    pub fn set_level(&self, thread: &Thread, lane: &Lane) {
        if thread.assign(lane.level).is_err() && lane.level != 0 {
            self.rights.note_revoked(lane.level);
        }
    }

    #[cold]
    pub(super) fn open(&self, lane: &Lane) {
        let mut state = self.pool.state.lock();
        if !lane.is_open() {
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

    /// A thread for a blocking task: a surplus spare, or else a new one.
    pub(super) fn hire(self: &Arc<Self>) -> io::Result<Arc<PoolThread>> {
        let mut state = self.pool.state.lock();
        let surplus = if state.spares.len() > self.pool.settings.spares {
            state.spares.pop_back()
        } else {
            None
        };
        drop(state);
        surplus.map_or_else(|| self.create_pool_thread(), Ok)
    }

    /// Takes back a thread that has no job. If it becomes a spare, it waits at `level`.
    pub(super) fn dismiss(&self, pool_thread: &Arc<PoolThread>, level: u8) {
        let mut state = self.pool.state.lock();
        if self.employ(&mut state, pool_thread, self.pool.settings.most_spares()) {
            // A fall is put off until the thread is on the list, where a boost can raise it again.
            let _ = pool_thread.thread.assign(level);
            state.spares.push_back(pool_thread.clone());
        }
        drop(state);
        Thread::finish_lowering();
    }
}
