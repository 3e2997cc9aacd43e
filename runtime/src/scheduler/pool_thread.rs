//! One of the runtime's threads: its creation, its orders, and its end.

use std::io;
use std::sync::Arc;

use async_pi_kernel::shim::thread::{self, JoinHandle};
use async_pi_kernel::{Key, Lock, Thread};

use super::Scheduler;
use super::lane::SPARE_NAME;
use super::run_queue::QueueId;
use super::task::Runnable;
use super::worker::Worker;
use crate::os;
use crate::os::cpus::CpuSet;
use crate::os::epoll::Events;

/// A thread of the pool.
pub struct PoolThread {
    pub thread: &'static Thread,
    orders: Lock<Orders>,
}

struct Orders {
    job: Option<Job>,
    cpus: CpuSet,
    handle: Option<Key<JoinHandle<()>>>,
}

pub enum Job {
    Worker { run_queue: QueueId, replaces: bool },
    Blocking(Runnable),
    Pinned(Runnable),
    Exit,
}

impl PoolThread {
    /// Hands over a job. The thread must have its level already.
    pub fn order(&self, job: Job, cpus: &CpuSet) {
        let mut orders = self.orders.lock();
        if orders.cpus != *cpus
            && self
                .thread
                .tid()
                .is_some_and(|tid| cpus.apply_to(tid).is_ok())
        {
            orders.cpus = *cpus;
        }
        orders.job = Some(job);
        drop(orders);
        self.thread.parker().unpark();
    }

    /// Has the thread exit, as an ordinary one.
    pub fn retire(&self, cpus: &CpuSet) {
        // Going down cannot be refused.
        let _ = self.thread.assign(0);
        self.order(Job::Exit, cpus);
    }
}

impl Scheduler {
    /// Creates an ordinary thread on the default CPUs, whatever the caller's are.
    ///
    /// `body` must not return before it has been told to, or the pool has closed.
    fn create_thread(
        self: &Arc<Self>,
        name: &str,
        thread: &'static Thread,
        body: impl FnOnce(&Arc<Self>) + Send + 'static,
    ) -> io::Result<Key<JoinHandle<()>>> {
        let settings = &self.pool.settings;
        let mut builder = thread::Builder::new().name(name.to_owned());
        if let Some(size) = settings.stack_size {
            builder = builder.stack_size(size);
        }
        let scheduler = self.clone();
        self.pool.state.lock().starting += 1;
        let spawned = builder.spawn(move || {
            thread.attach();
            scheduler.thread_started();
            #[cfg(feature = "tokio")]
            let _tokio = scheduler.pool.settings.enter_tokio();
            body(&scheduler);
        });
        let handle = spawned.map_err(|error| {
            self.pool.state.lock().starting -= 1;
            thread.release();
            io::Error::new(
                error.kind(),
                format!("cannot start a thread for async-pi: {error}"),
            )
        })?;
        if let Ok(tid) = os::thread::tid_of(&handle) {
            thread.manage(tid, self.rights.ceiling);
            // The thread is no worse off for a failure than with what it inherited.
            let _ = (thread.assign(0), settings.cpus.apply_to(tid));
        }
        Ok(self
            .pool
            .state
            .lock_with_room(1, |state| &mut state.handles)
            .handles
            .insert(handle))
    }

    /// Creates a thread with a job of its own. It is unparked when the runtime closes, and has to exit then.
    pub fn start_service(
        self: &Arc<Self>,
        name: &str,
        body: impl FnOnce(&Arc<Self>, &Thread) + Send + 'static,
    ) -> io::Result<&'static Thread> {
        let thread = Thread::claim();
        self.create_thread(name, thread, move |scheduler| body(scheduler, thread))?;
        self.pool.state.lock().services.push(thread);
        Ok(thread)
    }

    fn thread_started(&self) {
        if self.pool.settings.prefault_stacks {
            os::memory::prefault_stack();
        }
        let mut state = self.pool.state.lock();
        state.starting -= 1;
        if let (0, Some(waiter)) = (state.starting, state.awaits_start) {
            waiter.parker().unpark();
        }
    }

    /// Creates a thread that waits for its first job.
    pub(super) fn create_pool_thread(self: &Arc<Self>) -> io::Result<Arc<PoolThread>> {
        if self.is_closed() {
            return Err(io::Error::other("the runtime has shut down"));
        }
        let orders = Lock::new(Orders {
            job: None,
            cpus: self.pool.settings.cpus,
            handle: None,
        });
        let pool_thread = Arc::new(PoolThread {
            thread: Thread::claim(),
            orders,
        });
        let own = pool_thread.clone();
        let handle = self.create_thread("async-pi", pool_thread.thread, move |scheduler| {
            scheduler.serve(&own);
        })?;
        pool_thread.orders.lock().handle = Some(handle);
        Ok(pool_thread)
    }

    /// The life of a pool thread.
    fn serve(&self, pool_thread: &Arc<PoolThread>) {
        // Made here so that a spare has less to do when a lane is waiting for it.
        let mut events = Events::new();
        os::thread::set_name(SPARE_NAME);
        loop {
            let job = pool_thread.orders.lock().job.take();
            let (level, name) = match job {
                None => {
                    pool_thread.thread.parker().park(None);
                    continue;
                }
                Some(Job::Worker {
                    run_queue,
                    replaces,
                }) => {
                    Worker::run(self, run_queue, pool_thread.thread, replaces, &mut events);
                    // A lane that has needed a spare will need one again, and then saves a system call.
                    let lane = self.lane(run_queue.lane());
                    (lane.level, &*lane.spare_name)
                }
                Some(Job::Blocking(runnable)) => {
                    os::thread::set_name(c"pi-blocking");
                    self.run_blocking(runnable, pool_thread.thread);
                    (0, SPARE_NAME)
                }
                Some(Job::Pinned(runnable)) => {
                    os::thread::set_name(c"pi-pinned");
                    runnable.poll(self, None);
                    (0, SPARE_NAME)
                }
                Some(Job::Exit) => return self.leave(pool_thread),
            };
            os::thread::set_name(name);
            self.dismiss(pool_thread, level);
        }
    }

    fn leave(&self, pool_thread: &PoolThread) {
        let handle = pool_thread.orders.lock().handle;
        let mut state = self.pool.state.lock();
        // After closing, whoever shuts down joins all the threads.
        let Some(handle) = handle.filter(|_| !state.closed) else {
            return;
        };
        let own = state.handles.remove(handle);
        let previous = state.last_to_leave.replace(own);
        drop(state);
        let _ = previous.map(JoinHandle::join);
    }
}
