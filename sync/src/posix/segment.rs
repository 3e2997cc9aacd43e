//! The memory that a mutex and its value stay in for life: a heap block, or a mapping of a file.
//!
//! A file's first word, its magic, orders its creator and its openers:
//!
//! | Magic | Meaning | Written by |
//! |---|---|---|
//! | 0 | Nobody has begun | the file system |
//! | `CLAIMED` | One creator is filling it in | that creator, with a compare-and-swap |
//! | `READY` | Complete | that creator, with a release store |

use std::cell::UnsafeCell;
use std::fs::File;
use std::io::{self, ErrorKind};
use std::mem::{MaybeUninit, offset_of};
use std::os::fd::AsRawFd;
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU32};

use super::header::Header;
use super::raw::{RawMutex, Scope};
use super::{Options, shared_file};

const CLAIMED: u32 = u32::from_ne_bytes(*b"aPI?");
const READY: u32 = u32::from_ne_bytes(*b"aPIm");

/// The smallest page of any Linux target, and so the alignment that every mapping has.
const MAPPING_ALIGN: usize = 4096;

/// The shared format. A private mutex has the same shape, and so needs no code of its own.
#[repr(C)]
struct Contents<T> {
    magic: AtomicU32,
    header: Header,
    raw: RawMutex,
    value: UnsafeCell<T>,
}

/// Owns the memory of one mutex. Its constructors return it only once that memory is filled in.
pub(super) struct Segment<T> {
    contents: NonNull<Contents<T>>,
    scope: Scope,
    /// Whether the lock was taken at this address and not released. Written under the lock.
    held: AtomicBool,
}

impl<T> Segment<T> {
    pub(super) fn private(options: Options, value: T) -> io::Result<Self> {
        let block = Box::into_raw(Box::<Contents<T>>::new_uninit());
        // SAFETY: the block is new, and only `drop` frees it once it is filled.
        if let Err(error) = unsafe { fill(block.cast(), options, Scope::Private, value) } {
            // SAFETY: it came from a box, and nothing refers to it.
            drop(unsafe { Box::from_raw(block) });
            return Err(error);
        }
        Ok(Self::at(block.cast(), Scope::Private))
    }

    /// # Safety
    ///
    /// As for [`PosixMutex::create_shared`](super::PosixMutex::create_shared).
    pub(super) unsafe fn create(file: &File, options: Options, value: T) -> io::Result<Self> {
        let taken = || {
            io::Error::new(
                ErrorKind::AlreadyExists,
                "cannot create a shared mutex in a file that is not empty. Use open_shared if it \
                 holds one already",
            )
        };
        if file.metadata()?.len() != 0 {
            return Err(taken());
        }
        // Mapping first leaves the file untouched if it is of no use.
        let segment = Self::map(file)?;
        shared_file::reserve(file, size_of::<Contents<T>>())?;
        segment
            .magic()
            .compare_exchange(0, CLAIMED, Relaxed, Relaxed)
            .map_err(|_| taken())?;
        // SAFETY: the claim keeps other creators out, and openers read nothing until `READY`.
        unsafe { fill(segment.contents.as_ptr(), options, Scope::Shared, value) }?;
        segment.magic().store(READY, Release);
        Ok(segment)
    }

    /// # Safety
    ///
    /// As for [`PosixMutex::open_shared`](super::PosixMutex::open_shared).
    pub(super) unsafe fn open(file: &File) -> io::Result<Self> {
        let unfinished = || {
            io::Error::new(
                ErrorKind::WouldBlock,
                "the shared mutex has not been created yet. Try again, or replace the file if its \
                 creator has died",
            )
        };
        let invalid = |what| {
            io::Error::new(
                ErrorKind::InvalidData,
                format!("{what}. Is it the right file?"),
            )
        };
        let len = file.metadata()?.len();
        if len == 0 {
            return Err(unfinished());
        }
        if len < offset_of!(Contents<T>, raw) as u64 {
            return Err(invalid("the file is too short to hold a shared mutex"));
        }
        let segment = Self::map(file)?;
        match segment.magic().load(Acquire) {
            READY => segment.header().check::<T>()?,
            0 | CLAIMED => return Err(unfinished()),
            _ => {
                return Err(invalid(
                    "the file does not begin with a shared mutex's magic number",
                ));
            }
        }
        // The file may still have been growing when it was first measured.
        if file.metadata()?.len() < size_of::<Contents<T>>() as u64 {
            return Err(invalid("the shared mutex's file has been cut short"));
        }
        Ok(segment)
    }

    /// Maps room for the contents, which may reach past the end of the file.
    fn map(file: &File) -> io::Result<Self> {
        if align_of::<T>() > MAPPING_ALIGN {
            return Err(io::Error::new(
                ErrorKind::InvalidInput,
                format!("a shared value can be aligned to at most {MAPPING_ALIGN} bytes"),
            ));
        }
        // SAFETY: the kernel picks the address, so no existing memory is affected.
        let address = unsafe {
            libc::mmap(
                ptr::null_mut(),
                size_of::<Contents<T>>(),
                libc::PROT_READ | libc::PROT_WRITE,
                libc::MAP_SHARED | libc::MAP_POPULATE,
                file.as_raw_fd(),
                0,
            )
        };
        if address == libc::MAP_FAILED {
            let cause = io::Error::last_os_error();
            return Err(io::Error::new(
                cause.kind(),
                format!(
                    "cannot map the shared mutex's file: {cause}. It must be a regular file, open \
                     for both reading and writing"
                ),
            ));
        }
        Ok(Self::at(address.cast(), Scope::Shared))
    }

    fn at(contents: *mut Contents<T>, scope: Scope) -> Self {
        let contents = NonNull::new(contents).expect("neither Box nor mmap returns null");
        Self {
            contents,
            scope,
            held: AtomicBool::new(false),
        }
    }

    fn magic(&self) -> &AtomicU32 {
        // SAFETY: this is called once the file is long enough, and any bits are a valid atomic.
        unsafe { &(*self.contents.as_ptr()).magic }
    }

    pub(super) fn header(&self) -> &Header {
        // SAFETY: this is called once the header is written, and nobody writes to it again.
        unsafe { &(*self.contents.as_ptr()).header }
    }

    pub(super) fn raw(&self) -> &RawMutex {
        // SAFETY: the contents are filled in and live as long as `self`.
        unsafe { &(*self.contents.as_ptr()).raw }
    }

    pub(super) fn value(&self) -> *mut T {
        // SAFETY: as in `raw`.
        unsafe { (*self.contents.as_ptr()).value.get() }
    }

    /// Records whether the calling thread holds the lock, for `drop` to see.
    pub(super) fn set_held(&self, held: bool) {
        self.held.store(held, Relaxed);
    }
}

impl<T> Drop for Segment<T> {
    fn drop(&mut self) {
        let contents = self.contents.as_ptr();
        if self.scope == Scope::Private {
            // SAFETY: references to the value end with a guard's `with`, which borrows `self`.
            unsafe { self.value().drop_in_place() };
        }
        // A leaked guard leaves the mutex on its thread's robust list, which libc and the kernel go
        // on writing through. The memory has to stay.
        if *self.held.get_mut() {
            return;
        }
        match self.scope {
            // SAFETY: nobody holds or can reach the mutex, and the block came from such a box.
            Scope::Private => unsafe {
                self.raw().destroy();
                drop(Box::from_raw(contents.cast::<MaybeUninit<Contents<T>>>()));
            },
            // SAFETY: nothing refers to this mapping. The mutex lives on in the file.
            Scope::Shared => unsafe {
                libc::munmap(contents.cast(), size_of::<Contents<T>>());
            },
        }
    }
}

/// Writes everything but the magic.
///
/// # Safety
///
/// As for [`RawMutex::init`].
unsafe fn fill<T>(
    place: *mut Contents<T>,
    options: Options,
    scope: Scope,
    value: T,
) -> io::Result<()> {
    // SAFETY: the caller vouches for `place`.
    unsafe {
        RawMutex::init(&raw mut (*place).raw, options, scope)?;
        (&raw mut (*place).header).write(Header::new::<T>(options));
        (&raw mut (*place).value).write(UnsafeCell::new(value));
    }
    Ok(())
}
