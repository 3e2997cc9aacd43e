//! The candidate: real-time tasks and `AsyncPiMutex`.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use async_pi::sync::{self, AsyncPiMutex, AsyncPiMutexGuard, Receiver, Sender};
use async_pi::{JoinHandle, Priority, Runtime};
use futures::future::maybe_done;
use futures::poll;

use crate::director::{Acquisition, Cast, Order, Reports};
use crate::program::{ACTORS, LEVELS, MUTEXES};

type Locks = [AsyncPiMutex<()>; MUTEXES];

pub struct Tasks(Vec<(Sender<Order>, JoinHandle<()>)>);

impl Tasks {
    pub fn start(runtime: &Runtime, reports: &Arc<Reports>) -> Self {
        let locks = Arc::<Locks>::default();
        let start = |actor| {
            let (orders, inbox) = sync::channel(1);
            let life = obey(actor, inbox, locks.clone(), reports.clone());
            (
                orders,
                runtime.spawn(Priority::realtime(*LEVELS.start()), life),
            )
        };
        Self((0..ACTORS).map(start).collect())
    }
}

async fn obey(actor: usize, mut inbox: Receiver<Order>, locks: Arc<Locks>, reports: Arc<Reports>) {
    let mut guards: [Option<AsyncPiMutexGuard<'_, ()>>; MUTEXES] = Default::default();
    while let Some(order) = inbox.recv().await {
        if let Some(mutex) = order.unlock {
            guards[mutex] = None;
        }
        let mut locking = pin!(maybe_done(async {
            if let Some(mutex) = order.lock {
                guards[mutex] = Some(locks[mutex].lock().await);
                reports.acquisitions.push(Acquisition { actor, mutex });
            }
        }));
        _ = poll!(&mut locking);
        reports.orders.fetch_add(1, SeqCst);
        locking.await;
    }
}

impl Cast for Tasks {
    fn tell(&self, actor: usize, order: Order) {
        assert!(self.0[actor].0.try_send(order).is_ok());
    }

    fn set_base(&self, actor: usize, level: u8) {
        self.0[actor].1.set_priority(Priority::realtime(level));
    }

    fn effective(&self, actor: usize) -> u8 {
        self.0[actor].1.priority().level()
    }

    /// A task reports an order only when it stands in line.
    fn is_at_rest(&self, _: usize) -> bool {
        true
    }
}
