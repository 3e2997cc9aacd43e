//! The oracle: `SCHED_FIFO` threads and `PTHREAD_PRIO_INHERIT` mutexes.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, LazyLock, mpsc};
use std::thread::{self, JoinHandle};

use async_pi_tests::kernel::{self, Tid};
use async_pi_tests::pthread::{PthreadGuard, PthreadPiMutex};

use crate::director::{Acquisition, Cast, Order, Reports};
use crate::program::{ACTORS, MUTEXES};

/// Each program leaves them free for the next.
static LOCKS: LazyLock<&[PthreadPiMutex; MUTEXES]> = LazyLock::new(|| {
    static LOCKS: [PthreadPiMutex; MUTEXES] = [const { PthreadPiMutex::uninitialized() }; MUTEXES];
    // SAFETY: nobody can reach them before this returns.
    LOCKS.iter().for_each(|lock| unsafe { lock.initialize() });
    &LOCKS
});

pub struct Threads(Vec<Actor>);

struct Actor {
    tid: Tid,
    orders: mpsc::Sender<Order>,
    thread: JoinHandle<()>,
}

impl Threads {
    /// They inherit the caller's CPU.
    pub fn start(reports: &Arc<Reports>) -> Self {
        let start = |actor| {
            let ((orders, inbox), (introduce, introduction)) = (mpsc::channel(), mpsc::channel());
            let reports = reports.clone();
            let thread = thread::spawn(move || {
                introduce.send(kernel::tid()).unwrap();
                obey(actor, inbox, &reports);
            });
            let tid = introduction.recv().unwrap();
            Actor {
                tid,
                orders,
                thread,
            }
        };
        Self((0..ACTORS).map(start).collect())
    }
}

fn obey(actor: usize, inbox: mpsc::Receiver<Order>, reports: &Reports) {
    let mut guards: [Option<PthreadGuard>; MUTEXES] = Default::default();
    for order in inbox {
        if let Some(mutex) = order.unlock {
            guards[mutex] = None;
        }
        reports.orders.fetch_add(1, SeqCst);
        if let Some(mutex) = order.lock {
            guards[mutex] = Some(LOCKS[mutex].lock());
            reports.acquisitions.push(Acquisition { actor, mutex });
        }
    }
}

impl Cast for Threads {
    fn tell(&self, actor: usize, order: Order) {
        self.0[actor].orders.send(order).unwrap();
    }

    fn set_base(&self, actor: usize, level: u8) {
        let parameters = libc::sched_param {
            sched_priority: level.into(),
        };
        // SAFETY: `parameters` is valid for the call.
        let result =
            unsafe { libc::sched_setscheduler(self.0[actor].tid, libc::SCHED_FIFO, &parameters) };
        assert_eq!(result, 0);
    }

    fn effective(&self, actor: usize) -> u8 {
        kernel::level(self.0[actor].tid)
    }

    fn is_at_rest(&self, actor: usize) -> bool {
        kernel::is_asleep(self.0[actor].tid)
    }
}

impl Drop for Threads {
    fn drop(&mut self) {
        // Every inbox closes first, since one thread may be waiting for another's lock.
        let threads: Vec<_> = self.0.drain(..).map(|actor| actor.thread).collect();
        threads
            .into_iter()
            .for_each(|thread| thread.join().unwrap());
    }
}
