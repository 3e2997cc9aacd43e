//! The allocator's system calls.

use std::ops::Range;
use std::{io, ptr};

/// `size`, which is at most `isize::MAX`, rounded up to pages.
pub fn whole_pages(size: usize) -> usize {
    // SAFETY: the call only reads what the loader was told.
    let page = unsafe { libc::getauxval(libc::AT_PAGESZ) } as usize;
    (size + page - 1) & !(page - 1)
}

pub fn current_cpu() -> usize {
    // SAFETY: the call takes no argument.
    usize::try_from(unsafe { libc::sched_getcpu() }).unwrap_or(0)
}

/// Maps `length` bytes of zeroed pages at a multiple of `align`.
pub fn map(length: usize, align: usize) -> io::Result<usize> {
    let slack = whole_pages(align) - whole_pages(1);
    let padded = length
        .checked_add(slack)
        .ok_or(io::ErrorKind::OutOfMemory)?;
    let (access, flags) = (
        libc::PROT_READ | libc::PROT_WRITE,
        libc::MAP_PRIVATE | libc::MAP_ANONYMOUS,
    );
    // SAFETY: the kernel chooses an address that is not in use.
    let first = address(unsafe { libc::mmap(ptr::null_mut(), padded, access, flags, -1, 0) })?;
    // The kernel maps downward, so the highest place leaves no gap to the mapping before.
    let start = (first + slack) & !(align - 1);
    // SAFETY: both are parts of the new mapping.
    unsafe {
        unmap(first..start);
        unmap(start + length..first + padded);
    }
    Ok(start)
}

/// Extends pages to `length` bytes, perhaps at another address.
///
/// # Safety
///
/// They are ours, and after success nobody uses their old addresses.
pub unsafe fn remap(range: Range<usize>, length: usize) -> io::Result<usize> {
    // SAFETY: the caller's promise.
    address(unsafe {
        libc::mremap(
            pointer(range.start),
            range.len(),
            length,
            libc::MREMAP_MAYMOVE,
        )
    })
}

/// # Safety
///
/// The pages are ours, and nobody uses them any more.
pub unsafe fn unmap(range: Range<usize>) {
    if !range.is_empty() {
        // SAFETY: the caller's promise. If the process has too many mappings for a hole, the pages stay.
        unsafe { libc::munmap(pointer(range.start), range.len()) };
    }
}

/// Faults pages in.
///
/// # Safety
///
/// They are ours, and nobody uses them.
pub unsafe fn populate(range: Range<usize>) {
    for page in range.step_by(whole_pages(1)) {
        // SAFETY: the caller's promise.
        unsafe { pointer(page).cast::<u8>().write_volatile(0) };
    }
}

/// The same for pages that may be in use or gone, which takes Linux 5.14. Before that, it does nothing.
pub fn populate_in_use(start: usize, length: usize) {
    const MADV_POPULATE_WRITE: libc::c_int = 23;
    let offset = start % whole_pages(1);
    // SAFETY: this advice changes no contents.
    unsafe {
        libc::madvise(
            pointer(start - offset),
            offset + length,
            MADV_POPULATE_WRITE,
        )
    };
}

fn pointer(address: usize) -> *mut libc::c_void {
    ptr::with_exposed_provenance_mut(address)
}

fn address(mapping: *mut libc::c_void) -> io::Result<usize> {
    match mapping {
        libc::MAP_FAILED => Err(io::Error::last_os_error()),
        _ => Ok(mapping.expose_provenance()),
    }
}
