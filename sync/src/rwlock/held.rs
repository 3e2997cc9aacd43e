//! The read-write lock without its data, and the part that all its guards share: it unlocks when dropped.
//!
//! A reader takes one permit of a semaphore, and a writer takes them all.

use std::mem;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use async_pi_graph::current;
use async_pi_graph::policy::{Kind, Ownership, RawSemaphore, Take};
use async_pi_kernel::shim::AtomicBool;

use super::AsyncPiRwLock;

pub struct RawRwLock {
    permits: RawSemaphore,
    max_readers: u32,
    /// Only a writer changes it.
    writer_died: AtomicBool,
}

impl RawRwLock {
    pub const fn new(name: Option<&'static str>, max_readers: u32) -> Self {
        Self {
            permits: RawSemaphore::new(max_readers as usize, Kind::Lock, name),
            max_readers,
            writer_died: AtomicBool::new(false),
        }
    }

    #[inline]
    pub fn lock(&self, access: Access) -> Take<'_> {
        self.permits.acquire(self.permits_for(access))
    }

    #[inline]
    fn permits_for(&self, access: Access) -> usize {
        match access {
            Access::Read => 1,
            Access::Write | Access::WriteWhileDying => self.max_readers as usize,
        }
    }
}

/// A whole word, since a guard with small fields is slow to move.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(usize)]
pub enum Access {
    Read,
    Write,
    /// By a destructor during a panic or an abort, which therefore do not cut it short.
    WriteWhileDying,
}

/// A reference to a read-write lock, of any kind.
pub trait Reference {
    fn raw(&self) -> &RawRwLock;
}

impl Reference for &RawRwLock {
    #[inline]
    fn raw(&self) -> &RawRwLock {
        self
    }
}

impl<T: ?Sized> Reference for Arc<AsyncPiRwLock<T>> {
    #[inline]
    fn raw(&self) -> &RawRwLock {
        &self.raw
    }
}

/// A read-write lock that has been locked.
pub struct Held<L: Reference> {
    pub lock: L,
    owner: Ownership,
    access: Access,
}

impl<L: Reference> Held<L> {
    /// `owner` is what [`RawRwLock::lock`] gave for `access`.
    #[inline]
    pub fn new(lock: L, access: Access, owner: Option<Ownership>) -> Self {
        let owner = owner.expect("nobody closes a lock");
        let access = match access {
            Access::Write if current::is_dying() => Access::WriteWhileDying,
            access => access,
        };
        Self {
            lock,
            owner,
            access,
        }
    }

    #[inline]
    pub fn try_lock(lock: L, access: Access) -> Option<Self> {
        let raw = lock.raw();
        let owner = raw.permits.try_acquire(raw.permits_for(access))?;
        Some(Self::new(lock, access, Some(owner)))
    }

    pub fn owner_died(&self) -> bool {
        self.lock.raw().writer_died.load(Relaxed)
    }

    pub fn adopt(&mut self) {
        self.lock.raw().permits.adopt(&mut self.owner);
    }

    /// Turns a writer into a reader.
    pub fn downgrade(mut self) -> Self {
        let raw = self.lock.raw();
        raw.writer_died.store(false, Relaxed);
        self.access = Access::Read;
        let spare = raw.permits_for(Access::Write) - 1;
        raw.permits.release(spare, Ownership::NOBODY);
        self
    }
}

impl<L: Reference> Drop for Held<L> {
    #[inline]
    fn drop(&mut self) {
        let raw = self.lock.raw();
        if self.access != Access::Read {
            let died = self.access == Access::Write && current::is_dying();
            raw.writer_died.store(died, Relaxed);
        }
        let owner = mem::replace(&mut self.owner, Ownership::NOBODY);
        raw.permits.release(raw.permits_for(self.access), owner);
    }
}
