//! What the process holds: heap, resident memory and the runtimes' threads.

use std::alloc::{GlobalAlloc, Layout, System};
use std::fs;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use async_pi_tests::kernel;

static BLOCKS: AtomicUsize = AtomicUsize::new(0);
static BYTES: AtomicUsize = AtomicUsize::new(0);

pub struct Counting;

// SAFETY: each call goes to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        BLOCKS.fetch_add(1, Relaxed);
        BYTES.fetch_add(layout.size(), Relaxed);
        // SAFETY: the caller's promise.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        BLOCKS.fetch_sub(1, Relaxed);
        BYTES.fetch_sub(layout.size(), Relaxed);
        // SAFETY: the caller's promise.
        unsafe { System.dealloc(block, layout) }
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Memory {
    blocks: usize,
    bytes: usize,
    resident_pages: usize,
}

impl Memory {
    /// What spares coming and going, and a table that meets a new record, can account for.
    const SLACK: Self = Self {
        blocks: 100,
        bytes: 256 << 10,
        resident_pages: 8192,
    };

    pub fn now() -> Self {
        Self {
            blocks: BLOCKS.load(Relaxed),
            bytes: BYTES.load(Relaxed),
            resident_pages: kernel::stat_field(kernel::tid(), 24).parse().unwrap(),
        }
    }

    pub fn max(self, other: Self) -> Self {
        Self {
            blocks: self.blocks.max(other.blocks),
            bytes: self.bytes.max(other.bytes),
            resident_pages: self.resident_pages.max(other.resident_pages),
        }
    }

    pub fn is_level_with(self, warm: Self) -> bool {
        self.blocks <= warm.blocks + Self::SLACK.blocks
            && self.bytes <= warm.bytes + Self::SLACK.bytes
            && self.resident_pages <= warm.resident_pages + Self::SLACK.resident_pages
    }
}

static POLLERS: AtomicUsize = AtomicUsize::new(0);

/// How many living threads have polled a [`watched`] future.
pub fn pollers() -> usize {
    POLLERS.load(Relaxed)
}

pub async fn watched(future: impl Future<Output = ()>) {
    struct Poller;
    impl Drop for Poller {
        fn drop(&mut self) {
            POLLERS.fetch_sub(1, Relaxed);
        }
    }
    thread_local!(static POLLER: Poller = (POLLERS.fetch_add(1, Relaxed), Poller).1);

    let mut future = pin!(future);
    poll_fn(|cx| POLLER.with(|_| future.as_mut().poll(cx))).await;
}

/// The name of each thread that a runtime started, and its real-time level now, or 0.
pub fn runtime_threads() -> Vec<(String, u8)> {
    let describe = |entry: fs::DirEntry| {
        // It may have exited since it was listed.
        let stat = fs::read_to_string(entry.path().join("stat")).ok()?;
        let (name, fields) = stat.split_once('(')?.1.rsplit_once(") ")?;
        // The kernel shows level `n`, with what it inherits, as `-1 - n`.
        let shown: i16 = fields.split(' ').nth(18 - 3)?.parse().ok()?;
        let level = u8::try_from(-1 - shown).unwrap_or(0);
        (name.starts_with("pi-") || name == "async-pi").then(|| (name.to_owned(), level))
    };
    fs::read_dir("/proc/self/task")
        .unwrap()
        .flatten()
        .filter_map(describe)
        .collect()
}
