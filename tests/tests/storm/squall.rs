//! One burst of everything at once, and the checks after it.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;

use async_pi::{JoinHandle, Runtime, task};
use async_pi_tests::kernel;
use async_pi_tests::order::{Gate, until};
use fastrand::Rng;
use futures::FutureExt;

use crate::account::{self, Account};
use crate::commons::{self, Commons};
use crate::footprint::watched;
use crate::ledger::Ledger;
use crate::work::{self, ACCOUNTS, World};

const TASKS: usize = 24;
const VISITS: usize = 6;
const MEDDLINGS: usize = 40;

/// How tasks have ended.
#[derive(Debug, Default)]
pub struct Fates {
    pub finished: u64,
    pub cancelled: u64,
    pub panicked: u64,
}

struct Member {
    task: JoinHandle<()>,
    /// It has done its work, holds nothing, and waits to be looked at.
    resting: Arc<AtomicBool>,
}

/// Runs tasks on both runtimes, and drops `doomed` in the thick of it.
pub fn blow(
    lasting: &Runtime,
    doomed: Runtime,
    accounts: &Arc<[Account; ACCOUNTS]>,
    commons: &Arc<Commons>,
    rng: &mut Rng,
    fates: &mut Fates,
) {
    let ledger = Ledger::new();
    let world = Arc::new(World {
        accounts: accounts.clone(),
        commons: commons.clone(),
        runtimes: [lasting.handle().clone(), doomed.handle().clone()],
        ledger: ledger.clone(),
    });
    let dismissal = Gate::default();
    let crew: Vec<_> = (0..TASKS).map(|_| hire(&world, rng, &dismissal)).collect();
    thread::scope(|scope| {
        let (world, mut own) = (&world, rng.fork());
        scope.spawn(move || {
            (0..MEDDLINGS).for_each(|_| work::deposit_blocking(world, &mut own));
            assert_eq!(kernel::level(kernel::tid()), 0, "a thread kept a boost");
        });
        let mut own = rng.fork();
        scope.spawn(move || {
            thread::sleep(work::moment(&mut own) * MEDDLINGS as u32);
            drop(doomed);
        });
        meddle(&crew, rng);
    });
    drop(world);

    until("no task is stuck", || {
        crew.iter()
            .all(|member| member.resting.load(SeqCst) || member.task.is_finished())
    });
    for Member { task, .. } in &crew {
        // One that has just finished is boosted until it has told its joiner.
        until("no boost is left", || {
            task.priority() == task.base_priority()
        });
    }
    dismissal.open();
    for Member { task, .. } in crew {
        until("each task ends", || task.is_finished());
        match lasting.block_on(task) {
            Ok(()) => fates.finished += 1,
            Err(error) if error.is_panic() => fates.panicked += 1,
            Err(_) => fates.cancelled += 1,
        }
    }
    until("each future is dropped", || ledger.is_closed());
    assert!(
        ledger.drops().all(|drops| drops == 1),
        "a future was not dropped exactly once"
    );
    commons.assert_at_rest();
    for account in accounts.iter() {
        let mut guard = account
            .balance
            .try_lock()
            .expect("nobody is left to own a lock");
        account::mend(&mut guard);
        assert_eq!(
            guard.amount,
            account.deposits.load(SeqCst),
            "an update was lost"
        );
        assert_eq!(
            account.changed.notify_all(),
            0,
            "a condvar kept a dead waiter"
        );
    }
}

fn hire(world: &Arc<World>, rng: &mut Rng, dismissal: &Gate) -> Member {
    let resting = Arc::<AtomicBool>::default();
    let visits = [(); VISITS].map(|()| {
        (
            match rng.bool() {
                true => work::visit(world, rng.fork(), 0),
                false => commons::visit(world.clone(), rng.fork()).boxed(),
            },
            work::priority(rng),
            rng.u8(..4),
        )
    });
    let life = {
        let (resting, dismissal) = (resting.clone(), dismissal.clone());
        async move {
            for (visit, priority, chance) in visits {
                if chance == 0 {
                    task::set_priority(priority);
                }
                visit.await;
            }
            resting.store(true, SeqCst);
            dismissal.pass().await;
        }
    };
    let priority = work::priority(rng);
    let task = rng
        .choice(&world.runtimes)
        .unwrap()
        .spawn(priority, watched(life));
    Member { task, resting }
}

fn meddle(crew: &[Member], rng: &mut Rng) {
    for _ in 0..MEDDLINGS {
        thread::sleep(work::moment(rng));
        let task = &rng.choice(crew).unwrap().task;
        match rng.u8(..8) {
            0 => task.abort(),
            _ => task.set_priority(work::priority(rng)),
        }
    }
}
