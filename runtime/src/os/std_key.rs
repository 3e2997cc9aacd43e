//! Deletes the standard library's thread-specific key when a plug-in is unloaded.
//!
//! Each plug-in has its own copy of std, which makes a key when it first starts a thread and never deletes
//! it. A process has 1,024 keys, and std aborts without one. The key's destructor is also in the plug-in, and
//! would be called after it is gone. Our threads cause the key, so we remove it.

use std::ffi::c_void;
use std::mem::MaybeUninit;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::{hint, ptr, thread};

const UNKNOWN: u32 = u32::MAX;

static KEY: AtomicU32 = AtomicU32::new(UNKNOWN);

#[used]
#[unsafe(link_section = ".fini_array")]
static UNLOADING: extern "C" fn() = delete;

/// Arranges that. It does nothing in a program, which is never unloaded, or where std is shared.
pub fn delete_at_unload() {
    // SAFETY: the call only reads what the loader was told.
    let program = object_at(unsafe { libc::getauxval(libc::AT_PHDR) } as _);
    let (ours, stds) = (object_at(delete as _), object_at(thread::current as _));
    if KEY.load(Relaxed) != UNKNOWN || ours == program || ours != stds {
        return;
    }
    let mut finder = MaybeUninit::uninit();
    // SAFETY: `finder` is valid for the write, and is read only if that was made.
    unsafe {
        if libc::pthread_create(finder.as_mut_ptr(), ptr::null(), find, ptr::null_mut()) == 0 {
            libc::pthread_join(finder.assume_init(), ptr::null_mut());
        }
    }
}

/// On a thread that std has not met, the key is the one that gains a value when it does.
extern "C" fn find(_: *mut c_void) -> *mut c_void {
    // The allocators may have keys too, which this sets first.
    // SAFETY: the block is freed once.
    unsafe { libc::free(hint::black_box(libc::malloc(1))) };
    drop(hint::black_box(Box::new(0_u8)));
    let before = keys_with_values();
    drop(thread::current());
    let mut gained = keys_with_values();
    gained.retain(|key| !before.contains(key));
    if let [key] = gained[..] {
        KEY.store(key as _, Relaxed);
    }
    ptr::null_mut()
}

fn keys_with_values() -> Vec<libc::pthread_key_t> {
    // SAFETY: keys are small numbers in glibc and musl, and one that is not in use has no value.
    unsafe {
        let keys = 0..libc::sysconf(libc::_SC_THREAD_KEYS_MAX).max(0) as libc::pthread_key_t;
        keys.filter(|&key| !libc::pthread_getspecific(key).is_null())
            .collect()
    }
}

/// This also runs at `exit`. A thread that ends after that only leaves its handle unfreed.
extern "C" fn delete() {
    let key = KEY.swap(UNKNOWN, Relaxed);
    if key != UNKNOWN {
        // SAFETY: the key belongs to this library's own std, which goes with it.
        unsafe { libc::pthread_key_delete(key as _) };
    }
}

/// The start of the program or library that `address` is in.
fn object_at(address: *const c_void) -> Option<*mut c_void> {
    let mut found = MaybeUninit::uninit();
    // SAFETY: `found` is valid for the write, and is read only if that was made.
    unsafe {
        (libc::dladdr(address, found.as_mut_ptr()) != 0).then(|| found.assume_init().dli_fbase)
    }
}
