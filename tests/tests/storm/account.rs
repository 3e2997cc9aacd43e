//! Data under a lock that shows a lost update, and an owner's death that went unreported.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use async_pi::sync::{AsyncPiCondvar, AsyncPiMutex, AsyncPiMutexGuard};

#[derive(Default)]
pub struct Account {
    pub balance: AsyncPiMutex<Balance>,
    pub changed: AsyncPiCondvar,
    /// What the balance should be. It needs no lock to be right.
    pub deposits: AtomicU64,
}

#[derive(Default)]
pub struct Balance {
    pub amount: u64,
    /// A deposit has begun and not ended.
    torn: bool,
}

pub type Guard<'a> = AsyncPiMutexGuard<'a, Balance>;

/// Call on getting the lock.
pub fn mend(guard: &mut Guard<'_>) {
    let torn = std::mem::take(&mut guard.torn);
    assert!(
        !torn || AsyncPiMutexGuard::owner_died(guard),
        "a deposit is half done, and `owner_died` is not set"
    );
}

impl Account {
    /// Reads the balance before `pause` and writes it after, so that a second owner would lose one.
    pub async fn deposit(&self, guard: &mut Guard<'_>, pause: impl Future<Output = ()>) {
        guard.torn = true;
        let amount = guard.amount;
        pause.await;
        guard.amount = amount + 1;
        self.deposits.fetch_add(1, Relaxed);
        guard.torn = false;
    }
}
