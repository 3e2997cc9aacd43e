//! A static table with a record for each thread. Claiming one takes no lock, and no memory for the first 256.

use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::{iter, ptr};

use crate::sys::shim::AtomicBool;

const CHUNK: usize = if cfg!(loom) { 5 } else { 256 };

/// What [`Records`] can hold.
pub trait Record: Sync + 'static {
    /// One that has never been claimed.
    const UNUSED: Self;
}

/// Records that are reused as they were left, and never freed.
#[derive(Debug)]
pub struct Records<T> {
    claimed: [AtomicBool; CHUNK],
    records: [T; CHUNK],
    next: AtomicPtr<Self>,
}

impl<T: Record> Records<T> {
    /// With none claimed.
    #[expect(clippy::new_without_default, reason = "only used in statics")]
    pub const fn new() -> Self {
        Self {
            claimed: [const { AtomicBool::new(false) }; CHUNK],
            records: [const { T::UNUSED }; CHUNK],
            next: AtomicPtr::new(ptr::null_mut()),
        }
    }

    fn chunks(&'static self) -> impl Iterator<Item = &'static Self> {
        // SAFETY: the pointer is null, or to a chunk that was leaked before it was published.
        iter::successors(Some(self), |chunk| unsafe {
            chunk.next.load(Acquire).as_ref()
        })
    }

    fn all(&'static self) -> impl Iterator<Item = (&'static AtomicBool, &'static T)> {
        self.chunks()
            .flat_map(|chunk| chunk.claimed.iter().zip(&chunk.records))
    }

    /// Those that are in use.
    pub fn claimed(&'static self) -> impl Iterator<Item = &'static T> {
        self.all()
            .filter_map(|(claimed, record)| claimed.load(Acquire).then_some(record))
    }

    /// The record at `index`, in use or not.
    #[inline]
    pub fn get(&'static self, index: u32) -> Option<&'static T> {
        let chunk = self.chunks().nth(index as usize / CHUNK)?;
        Some(&chunk.records[index as usize % CHUNK])
    }

    /// Takes an unused record, and gives its index.
    pub fn claim(&'static self) -> (u32, &'static T) {
        let won = |claimed: &AtomicBool| !claimed.load(Relaxed) && !claimed.swap(true, Acquire);
        loop {
            if let Some((index, (_, record))) =
                (0..).zip(self.all()).find(|(_, (claimed, _))| won(claimed))
            {
                return (index, record);
            }
            // If another thread appends first, this chunk goes behind that one.
            let chunk = Box::into_raw(Box::new(Self::new()));
            self.chunks().find(|last| {
                last.next
                    .compare_exchange(ptr::null_mut(), chunk, AcqRel, Acquire)
                    .is_ok()
            });
        }
    }

    /// Lets a record be claimed again.
    pub fn release(&'static self, record: &T) {
        if let Some((claimed, _)) = self.all().find(|(_, known)| ptr::eq(*known, record)) {
            claimed.store(false, Release);
        }
    }
}
