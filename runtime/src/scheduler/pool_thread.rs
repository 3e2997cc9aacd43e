//! One of the runtime's threads: its creation, its orders, and its end.

use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use async_pi_kernel::shim::thread::JoinHandle;
use async_pi_kernel::{Key, Lock, Thread};

use super::Scheduler;
use super::lane::{Lane, SPARE_NAME};
use super::pacing::RunTime;
use super::run_queue::QueueId;
use super::task::Runnable;
use super::worker::Worker;
use crate::os;
use crate::os::epoll::Events;
use crate::scheduler::Closed;

/// A thread of the pool.
pub struct PoolThread {
    pub thread: &'static Thread,
    orders: Lock<Orders>,
    /// Only the thread writes it, before it next locks the pool. So loom need not see it.
    has_polled: AtomicBool,
}

#[derive(Default)]
struct Orders {
    job: Option<Job>,
    handle: Option<Key<JoinHandle<()>>>,
}

pub enum Job {
    Worker { run_queue: QueueId, replaces: bool },
    Blocking(Runnable),
    Pinned(Runnable),
    Exit,
}

impl PoolThread {
    /// Hands over a job. The thread must have its level and CPUs already.
    pub fn order(&self, job: Job) {
        self.orders.lock().job = Some(job);
        self.thread.parker().unpark();
    }

    /// Such a thread lives as long as the runtime: a task's thread-locals hang on it, and so does a child process
    /// that has asked for a signal when its parent dies.
    pub fn has_polled(&self) -> bool {
        self.has_polled.load(Relaxed)
    }
}

impl Scheduler {
    /// `body` must not return before it has been told to, or the pool has closed.
    fn create_thread(
        self: &Arc<Self>,
        job: &str,
        thread: &'static Thread,
        body: impl FnOnce(&Arc<Self>) + Send + 'static,
    ) -> io::Result<Key<JoinHandle<()>>> {
        let (scheduler, spawner) = (self.clone(), &self.pool.settings.spawner);
        let handle = spawner.spawn(job, thread, &self.rights.levels, move || body(&scheduler))?;
        let mut state = self
            .pool
            .state
            .lock_with_room(1, |state| &mut state.handles);
        Ok(state.handles.insert(handle))
    }

    /// Creates a thread with a job of its own. It is unparked when the runtime closes, and has to exit then.
    pub fn start_service(
        self: &Arc<Self>,
        job: &str,
        body: impl FnOnce(&Arc<Self>, &Thread) + Send + 'static,
    ) -> io::Result<&'static Thread> {
        let thread = Thread::claim();
        self.create_thread(job, thread, move |scheduler| body(scheduler, thread))?;
        self.pool.state.lock().services.push(thread);
        Ok(thread)
    }

    /// Creates a thread that waits for its first job.
    pub(super) fn create_pool_thread(self: &Arc<Self>) -> io::Result<Arc<PoolThread>> {
        if self.is_closed() {
            return Err(Closed.into());
        }
        let pool_thread = Arc::new(PoolThread {
            thread: Thread::claim(),
            orders: Lock::default(),
            has_polled: AtomicBool::new(false),
        });
        let own = pool_thread.clone();
        let serve =
            move |scheduler: &Arc<Self>| scheduler.rights.apply_during(|| scheduler.serve(&own));
        let handle = self.create_thread("async-pi", pool_thread.thread, serve)?;
        pool_thread.orders.lock().handle = Some(handle);
        self.pool.count_in();
        Ok(pool_thread)
    }

    /// The life of a pool thread. After each job it undoes what that has done to it.
    fn serve(&self, pool_thread: &Arc<PoolThread>) {
        let (thread, spawner) = (pool_thread.thread, &self.pool.settings.spawner);
        let baseline = spawner.baseline.tuned_by_caller();
        // Made here so that a spare has less to do when a lane is waiting for it.
        let (mut events, mut run_time) = (Events::new(), RunTime::default());
        let mut reset = || {
            run_time.respect_limit();
            thread.reset(&baseline).is_ok()
        };
        spawner.show_job(SPARE_NAME);
        loop {
            let job = pool_thread.orders.lock().job.take();
            let (is_reusable, waits_in) = match job {
                None => {
                    thread.parker().park(None);
                    continue;
                }
                Some(Job::Worker {
                    run_queue,
                    replaces,
                }) => {
                    pool_thread.has_polled.store(true, Relaxed);
                    let lane = self.work_in(run_queue, thread, replaces, &mut events);
                    (reset(), lane)
                }
                Some(Job::Blocking(runnable)) => {
                    spawner.show_job(c"pi-blocking");
                    (
                        self.run_blocking(runnable, thread, &mut reset),
                        self.lane(0),
                    )
                }
                Some(Job::Pinned(runnable)) => {
                    pool_thread.has_polled.store(true, Relaxed);
                    spawner.show_job(c"pi-pinned");
                    thread.hand_to_user();
                    runnable.poll(self, None);
                    (reset(), self.lane(0))
                }
                Some(Job::Exit) => return self.leave(pool_thread),
            };
            spawner.show_job(&waits_in.spare_name);
            if is_reusable {
                self.dismiss(pool_thread, waits_in);
            } else {
                self.set_aside(pool_thread);
            }
        }
    }

    /// Works until the thread is replaced. Returns the lane at whose level it should then wait.
    fn work_in(
        &self,
        run_queue: QueueId,
        thread: &'static Thread,
        replaces: bool,
        events: &mut Events,
    ) -> &Lane {
        let lane = self.lane(run_queue.lane());
        let has_donors = self.rights.levels.donors().is_some();
        if has_donors && lane.level != 0 {
            // Only a real-time policy is free of it, and a donor lends none.
            os::thread::drop_timer_slack();
        }
        Worker::run(self, run_queue, thread, replaces, events);
        // A lane that has needed a spare will need one again, and then saves a system call. Donors are too few.
        if has_donors { self.lane(0) } else { lane }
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
