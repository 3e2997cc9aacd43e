//! Sixteen tasks share a type, and wait for it or for one another.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Instant;

use anyhow::Result;

use super::sync::{self, Barrier, Notify};
use super::{On, RwLock, Semaphore};
use crate::runtimes::Runtime;
use crate::workloads::Lap;
use crate::workloads::group::Group;

const TASKS: usize = 16;

/// Runs `task` for each index with one `shared` value. Each is to count `rounds` operations.
fn share<S, F>(
    on: &On,
    rounds: usize,
    shared: S,
    mut task: impl FnMut(Arc<S>, usize) -> F + Send + 'static,
) -> Result<Lap>
where
    S: Send + Sync + 'static,
    F: Future<Output = usize> + Send + 'static,
{
    let (variant, shared) = (on.variant(), Arc::new(shared));
    on.drive(async move {
        let start = Instant::now();
        let group = Group::<On>::spawn(variant, TASKS, move |index| {
            task(Arc::clone(&shared), index)
        });
        Lap::checked(start, group.join().await?, TASKS * rounds)
    })
}

/// Each yields under the lock, and one lock in eight is for writing. An operation is one lock.
pub fn rwlock(on: &On, rounds: usize) -> Result<Lap> {
    share(
        on,
        rounds,
        RwLock::new(true),
        move |lock, index| async move {
            let mut whole = 0;
            for round in 0..rounds {
                if (index + round) % 8 == 0 {
                    let mut is_whole = lock.write().await;
                    whole += usize::from(std::mem::take(&mut *is_whole));
                    On::yield_now().await;
                    *is_whole = true;
                } else {
                    let is_whole = lock.read().await;
                    On::yield_now().await;
                    whole += usize::from(*is_whole);
                }
            }
            whole
        },
    )
}

/// Each yields while it has one of four permits. An operation is one permit.
pub fn semaphore(on: &On, rounds: usize) -> Result<Lap> {
    const PERMITS: usize = 4;

    let shared = (Semaphore::new(PERMITS), AtomicUsize::new(0));
    share(on, rounds, shared, move |shared, _| async move {
        let ((permits, inside), mut admitted) = (&*shared, 0);
        for _ in 0..rounds {
            let _permit = permits.acquire().await;
            admitted += usize::from(inside.fetch_add(1, Relaxed) < PERMITS);
            On::yield_now().await;
            inside.fetch_sub(1, Relaxed);
        }
        admitted
    })
}

/// All send to one more task, through a channel for 16. An operation is one message.
pub fn mpsc(on: &On, rounds: usize) -> Result<Lap> {
    let (sender, mut receiver) = sync::mpsc::channel(16);
    let receive = async move { while receiver.recv().await.is_some() {} };
    On::detach(on.spawn_from_outside(on.variant().driver_priority(), receive));
    share(on, rounds, sender, move |sender, _| async move {
        let mut sent = 0;
        for round in 0..rounds {
            sent += usize::from(sender.send(round).await.is_ok());
        }
        sent
    })
}

/// Each awaits values from a partner, to which it passes every next channel. An operation is one value.
pub fn oneshot(on: &On, rounds: usize) -> Result<Lap> {
    struct Ball(sync::oneshot::Sender<Self>);

    /// Returns `balls` of them, and says how many went over.
    async fn rally(mut coming: sync::oneshot::Receiver<Ball>, balls: usize) -> usize {
        for returned in 0..balls {
            let Ok(Ball(back)) = coming.await else {
                return returned;
            };
            let next;
            (next, coming) = sync::oneshot::channel();
            // The last one finds the partner gone.
            drop(back.send(Ball(next)));
        }
        balls
    }

    let mut partner = None;
    share(on, rounds, (), move |_, _| {
        let (to_me, coming) = sync::oneshot::channel();
        match partner.take() {
            None => partner = Some(to_me),
            Some(partner) => drop(partner.send(Ball(to_me))),
        }
        rally(coming, rounds)
    })
}

/// They count together: each sends when the number is its turn. An operation is one number.
pub fn watch(on: &On, rounds: usize) -> Result<Lap> {
    share(
        on,
        rounds,
        sync::watch::Sender::new(0),
        move |sender, index| async move {
            let (mut receiver, mut counted) = (sender.subscribe(), 0);
            for turn in (index..).step_by(TASKS).take(rounds) {
                counted += usize::from(receiver.wait_for(|&number| number == turn).await.is_ok());
                sender.send_replace(turn + 1);
            }
            counted
        },
    )
}

/// Each sends a message, and receives everybody's. An operation is one message to all.
pub fn broadcast(on: &On, rounds: usize) -> Result<Lap> {
    let sender = sync::broadcast::Sender::new(2 * TASKS);
    let mut receivers: Vec<_> = (0..TASKS).map(|_| sender.subscribe()).collect();
    share(on, rounds, sender, move |sender, _| {
        let mut receiver = receivers.pop().expect("there is one for each task");
        async move {
            let mut heard = 0;
            for round in 0..rounds {
                let sent = sender.send(round).is_ok();
                for _ in 0..TASKS {
                    heard += usize::from(receiver.recv().await.is_ok() && sent);
                }
            }
            heard / TASKS
        }
    })
}

/// They stand in rings of four, and a notification goes round each. An operation is one wake.
pub fn notify(on: &On, rounds: usize) -> Result<Lap> {
    const RING: usize = 4;

    let bells: [_; TASKS] = std::array::from_fn(|_| Notify::new());
    bells.iter().step_by(RING).for_each(Notify::notify_one);
    share(on, rounds, bells, move |bells, index| async move {
        for _ in 0..rounds {
            bells[index].notified().await;
            bells[index / RING * RING + (index + 1) % RING].notify_one();
        }
        rounds
    })
}

/// They meet at a barrier again and again, and count by its leaders. An operation is one arrival.
pub fn barrier(on: &On, rounds: usize) -> Result<Lap> {
    share(
        on,
        rounds,
        Barrier::new(TASKS),
        move |barrier, _| async move {
            let mut led = 0;
            for _ in 0..rounds {
                led += usize::from(barrier.wait().await.is_leader());
            }
            led * TASKS
        },
    )
}
