//! Runs of whole pages: idle ones if there are any, and otherwise new ones from the kernel.

use std::alloc::Layout;
use std::ops::Range;
use std::{io, ptr};

use async_pi_kernel::Lock;

use super::ranges::Ranges;
use super::{Block, kernel};

/// How much may lie idle beyond the reserve. Faulting a page in again costs far more than using it.
const KEPT_IDLE: usize = 64 << 20;

static PAGES: Lock<Pages> = Lock::new(Pages::new());

struct Pages {
    idle: Ranges,
    /// The bytes that the kernel has given us, idle or not.
    mapped: usize,
    /// That is not let fall below this.
    reserved: usize,
}

impl Pages {
    const fn new() -> Self {
        Self {
            idle: Ranges::new(),
            mapped: 0,
            reserved: 0,
        }
    }

    /// The idle bytes that may go back to the kernel.
    fn surplus(&self) -> usize {
        self.idle
            .total()
            .min(self.mapped.saturating_sub(self.reserved))
    }
}

/// What new pages must hold.
#[derive(PartialEq, Eq)]
pub enum Contents {
    Any,
    Zeroes,
}

pub fn allocate(layout: Layout, contents: Contents) -> Option<Block> {
    let length = kernel::whole_pages(layout.size());
    let idle = PAGES.lock().idle.take(length, layout.align());
    let Some(start) = idle else {
        return block_at(grow(length, || kernel::map(length, layout.align())).ok()?);
    };
    let block = block_at(start)?;
    if contents == Contents::Zeroes {
        // SAFETY: the pages are mapped, and now ours alone.
        unsafe { block.write_bytes(0, layout.size()) };
    }
    Some(block)
}

/// # Safety
///
/// The block came from here with this size, and nobody uses it any more.
pub unsafe fn free(block: Block, size: usize) {
    let start = block.as_ptr().expose_provenance();
    // SAFETY: the caller's promise.
    unsafe { retire(start..start + kernel::whole_pages(size)) };
}

/// Gives a block the size of `new` without copying it, where that is the better way.
///
/// # Safety
///
/// The block came from here with the old size and this alignment. After success, only the result is valid.
pub unsafe fn resize(block: Block, old_size: usize, new: Layout) -> Option<Block> {
    let start = block.as_ptr().expose_provenance();
    let (old_length, length) = (
        kernel::whole_pages(old_size),
        kernel::whole_pages(new.size()),
    );
    let (old_end, end) = (start + old_length, start.checked_add(length)?);
    if end <= old_end {
        // SAFETY: the caller gives up what is past the new size.
        unsafe { retire(end..old_end) };
        return Some(block);
    }
    let mut pages = PAGES.lock();
    if pages.idle.take_front(old_end..end) {
        return Some(block);
    }
    // A copy to idle pages needs no system call. And the kernel keeps no alignment above a page's.
    if pages.idle.has(length) || new.align() > kernel::whole_pages(1) {
        return None;
    }
    drop(pages);
    // SAFETY: the caller's promise.
    let remap = || unsafe { kernel::remap(start..old_end, length) };
    block_at(grow(length - old_length, remap).ok()?)
}

/// Adds faulted-in pages, and from then on keeps at least as many as there are now.
pub fn reserve(bytes: usize) -> io::Result<()> {
    if bytes > isize::MAX as usize {
        return Err(io::ErrorKind::OutOfMemory.into());
    }
    let length = kernel::whole_pages(bytes);
    if length == 0 {
        return Ok(());
    }
    // What is idle now may never have been touched.
    trim();
    let start = kernel::map(length, 1)?;
    // SAFETY: the pages are new.
    unsafe { kernel::populate(start..start + length) };
    let mut pages = PAGES.lock();
    pages.mapped += length;
    pages.reserved = pages.mapped;
    drop(pages);
    // SAFETY: as above.
    unsafe { retire(start..start + length) };
    Ok(())
}

/// Gives the kernel all that is idle, but for the reserve.
pub fn trim() {
    unmap_idle(usize::MAX, 0);
}

/// Lets the reserve go back to the kernel like any other pages.
pub fn end_reserve() {
    PAGES.lock().reserved = 0;
}

/// Forgets the idle pages if a thread of the parent was changing the list of them.
///
/// # Safety
///
/// No other thread may exist, and the caller must not be inside the allocator.
pub unsafe fn forked() {
    if PAGES.is_locked() {
        // SAFETY: the lock's owner does not exist here.
        unsafe { PAGES.reset(const { Pages::new() }) };
    }
}

/// Has `map` take `length` more bytes from the kernel, and gives its result.
fn grow(length: usize, map: impl Fn() -> io::Result<usize>) -> io::Result<usize> {
    // Idle pages that did not fit make way, so that they do not add to the peak.
    unmap_idle(length, 0);
    let start = map().or_else(|_| {
        trim();
        map()
    })?;
    PAGES.lock().mapped += length;
    Ok(start)
}

/// Makes pages idle.
///
/// # Safety
///
/// They are ours, and nobody uses them any more.
unsafe fn retire(range: Range<usize>) {
    let mut pages = PAGES.lock();
    if !range.is_empty() && !pages.idle.insert(range.clone()) {
        pages.mapped = pages.mapped.saturating_sub(range.len());
        drop(pages);
        // SAFETY: the caller's promise.
        unsafe { kernel::unmap(range) };
    } else if pages.surplus() > KEPT_IDLE {
        drop(pages);
        unmap_idle(usize::MAX, KEPT_IDLE);
    }
}

/// Gives the kernel up to `most` bytes, but leaves a surplus of `kept`.
fn unmap_idle(mut most: usize, kept: usize) {
    loop {
        let mut pages = PAGES.lock();
        let wanted = most.min(pages.surplus().saturating_sub(kept));
        let Some(range) = pages.idle.take_last(wanted) else {
            return;
        };
        pages.mapped -= range.len();
        drop(pages);
        most -= range.len();
        // SAFETY: the pages were idle, and are no longer listed.
        unsafe { kernel::unmap(range) };
    }
}

fn block_at(address: usize) -> Option<Block> {
    Block::new(ptr::with_exposed_provenance_mut(address))
}
