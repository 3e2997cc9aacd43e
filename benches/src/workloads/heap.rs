//! Global allocators, called as `Box` and `Vec` would call them, on each of several threads.

use std::alloc::{GlobalAlloc, Layout, handle_alloc_error};
use std::marker::PhantomData;
use std::ops::Range;
use std::sync::mpsc;
use std::time::Instant;
use std::{iter, panic, thread};

use anyhow::Result;
use fastrand::Rng;

use super::Lap;
use super::idle::memory_figure;

/// An allocator whose values all share one heap.
pub trait Heap: GlobalAlloc + Sync + 'static {
    /// Its name as a contender.
    const NAME: &'static str;
    /// One such value.
    const VALUE: &'static Self;
}

impl Heap for std::alloc::System {
    const NAME: &'static str = "glibc";
    const VALUE: &'static Self = &Self;
}

impl Heap for async_pi::PiAlloc {
    const NAME: &'static str = "PiAlloc";
    const VALUE: &'static Self = &Self::new();
}

/// Each thread keeps 1,000 blocks of `sizes`, and replaces one at random, again and again. An
/// operation is one replacement.
pub fn churn<H: Heap>(threads: usize, sizes: Range<usize>, replacements: usize) -> Result<Lap> {
    on_threads(threads, replacements, |rng| {
        let mut blocks = fill::<H>(rng, sizes.clone(), 1_000);
        let replace = |_: &usize| {
            let place = rng.usize(..blocks.len());
            let new = Block::new(rng.usize(sizes.clone()));
            std::mem::replace(&mut blocks[place], new).is_intact()
        };
        (0..replacements).filter(replace).count()
    })
}

/// Each thread makes `blocks` of `sizes`, and then frees them all. An operation is one block.
pub fn build_and_drop<H: Heap>(threads: usize, sizes: Range<usize>, blocks: usize) -> Result<Lap> {
    on_threads(threads, blocks, |rng| {
        let blocks = fill::<H>(rng, sizes.clone(), blocks);
        blocks.into_iter().filter(Block::is_intact).count()
    })
}

/// Each thread doubles buffers from 8 bytes to between 1 KiB and 4 MiB. An operation is one buffer.
pub fn grow<H: Heap>(threads: usize, buffers: usize) -> Result<Lap> {
    on_threads(threads, buffers, |rng| {
        let grown = (0..buffers).map(|_| {
            let mut buffer = Block::<H>::new(8);
            (0..rng.u8(7..20)).for_each(|_| buffer.double());
            buffer
        });
        grown.filter(Block::is_intact).count()
    })
}

/// One thread makes blocks of `sizes` and another frees them. An operation is one block.
pub fn hand_over<H: Heap>(sizes: Range<usize>, batches: usize) -> Result<Lap> {
    const BATCH: usize = 500;

    let (sender, receiver) = mpsc::sync_channel(4);
    let start = Instant::now();
    let mut rng = Rng::with_seed(0);
    let maker = thread::spawn(move || {
        (0..batches).all(|_| {
            sender
                .send(fill::<H>(&mut rng, sizes.clone(), BATCH))
                .is_ok()
        })
    });
    let intact = receiver.iter().flatten().filter(Block::is_intact).count();
    maker
        .join()
        .unwrap_or_else(|payload| panic::resume_unwind(payload));
    Lap::checked(start, intact, batches * BATCH)
}

/// How far the peak of resident memory grows while each thread holds about `bytes` in blocks of
/// each of `sizes` in turn, and replaces them all once. It needs a new process.
pub fn peak<H: Heap>(threads: usize, sizes: &[Range<usize>], bytes: usize) -> Result<f64> {
    let before = memory_figure("status", "VmRSS:")?;
    on_threads(threads, sizes.len(), |rng| {
        let phase = |sizes: &&Range<usize>| {
            let mut blocks =
                fill::<H>(rng, (*sizes).clone(), 2 * bytes / (sizes.start + sizes.end));
            for _ in 0..blocks.len() {
                let place = rng.usize(..blocks.len());
                blocks[place] = Block::new(rng.usize((*sizes).clone()));
            }
            blocks.iter().all(Block::is_intact)
        };
        sizes.iter().filter(phase).count()
    })?;
    Ok(memory_figure("status", "VmHWM:")? - before)
}

fn fill<H: Heap>(rng: &mut Rng, sizes: Range<usize>, count: usize) -> Vec<Block<H>> {
    iter::repeat_with(|| Block::new(rng.usize(sizes.clone())))
        .take(count)
        .collect()
}

fn on_threads(threads: usize, each: usize, work: impl Fn(&mut Rng) -> usize + Sync) -> Result<Lap> {
    let (work, start) = (&work, Instant::now());
    let counted = thread::scope(|scope| {
        let spawn = |seed| scope.spawn(move || work(&mut Rng::with_seed(seed as u64)));
        let threads: Vec<_> = (0..threads).map(spawn).collect();
        let joined = threads.into_iter().map(|thread| thread.join());
        joined
            .map(|count| count.unwrap_or_else(|payload| panic::resume_unwind(payload)))
            .sum()
    });
    Lap::checked(start, counted, threads * each)
}

/// A block with a mark in each of its pages.
struct Block<H: Heap> {
    start: *mut u8,
    size: usize,
    heap: PhantomData<H>,
}

// SAFETY: it owns its memory, which any thread may free.
unsafe impl<H: Heap> Send for Block<H> {}

impl<H: Heap> Block<H> {
    const MARK: u8 = 0xA5;

    fn layout(size: usize) -> Layout {
        Layout::from_size_align(size, 8).expect("the sizes are modest")
    }

    fn new(size: usize) -> Self {
        // SAFETY: no workload asks for a size of zero.
        let start = unsafe { H::VALUE.alloc(Self::layout(size)) };
        let block = Self {
            start,
            size,
            heap: PhantomData,
        };
        block.mark_from(0);
        block
    }

    fn double(&mut self) {
        // SAFETY: the block has this layout.
        self.start =
            unsafe { H::VALUE.realloc(self.start, Self::layout(self.size), 2 * self.size) };
        self.size *= 2;
        self.mark_from(self.size / 2);
    }

    fn mark_from(&self, offset: usize) {
        if self.start.is_null() {
            handle_alloc_error(Self::layout(self.size));
        }
        for offset in (offset..self.size).step_by(4096) {
            // SAFETY: that is within the block.
            unsafe { self.start.add(offset).write_volatile(Self::MARK) };
        }
    }

    fn is_intact(&self) -> bool {
        // SAFETY: `new` wrote that byte.
        unsafe { self.start.read_volatile() == Self::MARK }
    }
}

impl<H: Heap> Drop for Block<H> {
    fn drop(&mut self) {
        // SAFETY: the block has this layout.
        unsafe { H::VALUE.dealloc(self.start, Self::layout(self.size)) };
    }
}
