//! The records of all threads. Claiming one takes no lock, and no memory for the first 256.

use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::{iter, ptr};

use super::Thread;

const CHUNK: usize = if cfg!(loom) { 5 } else { 256 };

struct Chunk {
    threads: [Thread; CHUNK],
    next: AtomicPtr<Chunk>,
}

static FIRST: Chunk = Chunk::new();

impl Chunk {
    const fn new() -> Self {
        Self {
            threads: [const { Thread::unused() }; CHUNK],
            next: AtomicPtr::new(ptr::null_mut()),
        }
    }

    fn next(&self) -> Option<&'static Self> {
        // SAFETY: the pointer is null, or to a chunk that was leaked before it was published.
        unsafe { self.next.load(Acquire).as_ref() }
    }
}

fn chunks() -> impl Iterator<Item = &'static Chunk> {
    iter::successors(Some(&FIRST), |chunk| chunk.next())
}

pub(super) fn all() -> impl Iterator<Item = &'static Thread> {
    chunks().flat_map(|chunk| &chunk.threads)
}

pub(super) fn get(index: u32) -> Option<&'static Thread> {
    chunks()
        .nth(index as usize / CHUNK)
        .map(|chunk| &chunk.threads[index as usize % CHUNK])
}

/// Takes an unused record, and gives its index.
pub(super) fn claim() -> (u32, &'static Thread) {
    loop {
        let won =
            |thread: &Thread| !thread.claimed.load(Relaxed) && !thread.claimed.swap(true, Acquire);
        if let Some(found) = (0..).zip(all()).find(|(_, thread)| won(thread)) {
            return found;
        }
        // If another thread appends first, this chunk goes behind that one.
        let chunk = Box::into_raw(Box::new(Chunk::new()));
        chunks().find(|last| {
            last.next
                .compare_exchange(ptr::null_mut(), chunk, AcqRel, Acquire)
                .is_ok()
        });
    }
}
