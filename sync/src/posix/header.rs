//! The description at the start of a shared mutex, and the checks that an opener makes of it.
//!
//! This is a stored format, set out in `docs/shared-memory.md`. Any change needs a new `VERSION`.

use std::io::{self, ErrorKind};

use libc::pthread_mutex_t;

use super::Options;

const VERSION: u32 = 1;

const ROBUST: u32 = 1;
const INHERIT: u32 = 2;

/// Each C library has its own idea of what is in a `pthread_mutex_t`, even at equal size.
const LIBC: u16 = if cfg!(target_env = "gnu") {
    1
} else if cfg!(target_env = "musl") {
    2
} else {
    0
};

/// What the creator made. It never changes once it is published.
#[derive(Clone, Copy)]
#[repr(C)]
pub(super) struct Header {
    version: u32,
    flags: u32,
    libc: u16,
    pointer_bits: u16,
    mutex_size: u32,
    mutex_align: u32,
    // Bytes, so that the header has the same alignment, and no padding, on every target.
    value_size: [u8; 8],
    value_align: [u8; 8],
}

impl Header {
    /// Describes a mutex around a `T`, as this build lays it out.
    pub(super) fn new<T>(options: Options) -> Self {
        Self {
            version: VERSION,
            flags: (u32::from(options.robust) * ROBUST) | (u32::from(options.inherit) * INHERIT),
            libc: LIBC,
            pointer_bits: usize::BITS as u16,
            mutex_size: size_of::<pthread_mutex_t>() as u32,
            mutex_align: align_of::<pthread_mutex_t>() as u32,
            value_size: (size_of::<T>() as u64).to_ne_bytes(),
            value_align: (align_of::<T>() as u64).to_ne_bytes(),
        }
    }

    pub(super) fn options(&self) -> Options {
        Options::new()
            .robust(self.flags & ROBUST != 0)
            .inherit(self.flags & INHERIT != 0)
    }

    /// Checks that this build, with a value of type `T`, would have written the same header.
    pub(super) fn check<T>(&self) -> io::Result<()> {
        const SAME_RELEASE: &str = "Build both programs with the same release of async-pi-sync";
        const SAME_TARGET: &str = "Build both programs for the same target";
        const SAME_TYPE: &str = "Open it with the type that it was created with";

        let fields = |header: &Self| {
            [
                ("format version", header.version.into(), SAME_RELEASE),
                ("option bits", header.flags.into(), SAME_RELEASE),
                (
                    "C library (1 is glibc, 2 is musl)",
                    header.libc.into(),
                    SAME_TARGET,
                ),
                ("pointer width", header.pointer_bits.into(), SAME_TARGET),
                (
                    "pthread_mutex_t size",
                    header.mutex_size.into(),
                    SAME_TARGET,
                ),
                (
                    "pthread_mutex_t alignment",
                    header.mutex_align.into(),
                    SAME_TARGET,
                ),
                (
                    "value size",
                    u64::from_ne_bytes(header.value_size),
                    SAME_TYPE,
                ),
                (
                    "value alignment",
                    u64::from_ne_bytes(header.value_align),
                    SAME_TYPE,
                ),
            ]
        };
        let ours = fields(&Self::new::<T>(self.options()));
        for ((name, found, remedy), (_, expected, _)) in fields(self).into_iter().zip(ours) {
            if found != expected {
                return Err(io::Error::new(
                    ErrorKind::InvalidData,
                    format!(
                        "the shared mutex has {name} {found}, but this program expects {expected}. \
                         {remedy}"
                    ),
                ));
            }
        }
        Ok(())
    }
}
