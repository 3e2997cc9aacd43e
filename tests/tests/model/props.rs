//! The real read-write lock, semaphore, channels and `Notify` that the actors share.

use std::sync::Arc;

use async_pi::sync::call::{self, Callee, Caller};
use async_pi::sync::{
    AsyncPiRwLock, AsyncPiSemaphore, Notify, OwnedAsyncPiRwLockReadGuard,
    OwnedAsyncPiRwLockWriteGuard, OwnedAsyncPiSemaphorePermit, mpsc,
};
use futures::FutureExt;
use futures::future::BoxFuture;

use crate::action::WaitId;
use crate::program::{Pool, UNITS};

pub struct Props {
    lock: Arc<AsyncPiRwLock<()>>,
    semaphore: Arc<AsyncPiSemaphore>,
    sender: mpsc::Sender<()>,
    pub receiver: mpsc::Receiver<()>,
    pub notify: Arc<Notify>,
    pub caller: Caller<WaitId, ()>,
    pub callee: Callee<WaitId, ()>,
}

/// Units of a pool, until it is dropped.
pub enum Units {
    Read(OwnedAsyncPiRwLockReadGuard<()>),
    Write(OwnedAsyncPiRwLockWriteGuard<()>),
    Permits(OwnedAsyncPiSemaphorePermit),
    Room { _place: mpsc::OwnedPermit<()> },
}

impl Props {
    pub fn new() -> Self {
        let ((sender, receiver), (caller, callee)) = (mpsc::channel(UNITS), call::channel(4));
        Self {
            lock: Arc::new(AsyncPiRwLock::with_max_readers((), UNITS as u32)),
            semaphore: Arc::new(AsyncPiSemaphore::new(UNITS)),
            sender,
            receiver,
            notify: Arc::default(),
            caller,
            callee,
        }
    }

    pub fn take(&self, pool: Pool, count: usize) -> BoxFuture<'static, Units> {
        let (lock, semaphore) = (self.lock.clone(), self.semaphore.clone());
        match (pool, count) {
            (Pool::Lock, 1) => lock.read_owned().map(Units::Read).boxed(),
            (Pool::Lock, _) => lock.write_owned().map(Units::Write).boxed(),
            (Pool::Permits, _) => (semaphore.acquire_many_owned(count as u32))
                .map(|permits| Units::Permits(permits.unwrap()))
                .boxed(),
            (Pool::Room, _) => (self.sender.clone().reserve_owned())
                .map(|place| Units::Room {
                    _place: place.unwrap(),
                })
                .boxed(),
        }
    }

    pub fn try_take(&self, pool: Pool, count: usize) -> Option<Units> {
        let (lock, semaphore) = (self.lock.clone(), self.semaphore.clone());
        Some(match (pool, count) {
            (Pool::Lock, 1) => Units::Read(lock.try_read_owned().ok()?),
            (Pool::Lock, _) => Units::Write(lock.try_write_owned().ok()?),
            (Pool::Permits, _) => {
                Units::Permits(semaphore.try_acquire_many_owned(count as u32).ok()?)
            }
            (Pool::Room, _) => Units::Room {
                _place: self.sender.clone().try_reserve_owned().ok()?,
            },
        })
    }
}

impl Units {
    /// Gives back all but one.
    pub fn shrink(self) -> Self {
        match self {
            Self::Write(guard) => Self::Read(guard.downgrade()),
            Self::Permits(mut permits) => Self::Permits(permits.split(1).unwrap()),
            one => one,
        }
    }

    pub fn adopt(&mut self) {
        match self {
            Self::Read(guard) => OwnedAsyncPiRwLockReadGuard::adopt(guard),
            Self::Write(guard) => OwnedAsyncPiRwLockWriteGuard::adopt(guard),
            Self::Permits(permits) => permits.adopt(),
            Self::Room { .. } => {}
        }
    }
}
