//! Keeps page faults away from real-time threads.

use std::{hint, io};

use async_pi_kernel::check;

/// Locks the process's present and future memory into RAM.
pub fn lock_all() -> io::Result<()> {
    // SAFETY: the call takes no pointer.
    check(unsafe { libc::mlockall(libc::MCL_CURRENT | libc::MCL_FUTURE) }).map(drop).map_err(|error| {
        let advice = "Raise RLIMIT_MEMLOCK (memlock in limits.conf, LimitMEMLOCK= in systemd) or grant CAP_IPC_LOCK.";
        io::Error::new(error.kind(), format!("cannot lock memory: {error}. {advice}"))
    })
}

/// Touches the calling thread's stack, but for a margin at its end.
pub fn prefault_stack() {
    const STEP: usize = 4096;
    const MARGIN: usize = 8 * STEP;

    #[inline(never)]
    fn descend(floor: usize) {
        let mut page = [0u8; STEP];
        if hint::black_box(&mut page).as_ptr().addr() > floor {
            descend(floor);
        }
        // Using the page afterwards keeps the call from becoming a jump.
        hint::black_box(&page);
    }

    let mut attributes = std::mem::MaybeUninit::uninit();
    let (mut bottom, mut size) = (std::ptr::null_mut(), 0);
    // SAFETY: the attributes are read and destroyed only after the first call has initialised them.
    unsafe {
        if libc::pthread_getattr_np(libc::pthread_self(), attributes.as_mut_ptr()) != 0 {
            return;
        }
        libc::pthread_attr_getstack(attributes.as_ptr(), &mut bottom, &mut size);
        libc::pthread_attr_destroy(attributes.as_mut_ptr());
    }
    descend(bottom.addr() + MARGIN);
}
