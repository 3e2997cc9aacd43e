//! A task's hold on its scheduler.
//!
//! Were that a plain `Arc`, every spawn and every end on every core would write to one count. Instead a
//! thread of the runtime keeps the holds of the tasks that it drops, for those that it will spawn.

use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::ptr;
use std::sync::Arc;

use async_pi_kernel::shim::thread_local;

use super::Scheduler;

/// The most holds that a thread keeps. It lets go of them one by one when it exits.
const MOST_KEPT: u16 = 4096;

thread_local! {
    /// The scheduler of this thread, and how many of its counts the thread owns.
    static KEPT: Cell<(*const Scheduler, u16)> = const { Cell::new((ptr::null(), 0)) };
}

pub struct Tether(ManuallyDrop<Arc<Scheduler>>);

impl Tether {
    #[inline]
    pub fn to(scheduler: &Arc<Scheduler>) -> Self {
        let (own, kept) = KEPT.with(Cell::get);
        if kept == 0 || own != Arc::as_ptr(scheduler) {
            return Self(ManuallyDrop::new(scheduler.clone()));
        }
        KEPT.with(|cell| cell.set((own, kept - 1)));
        // SAFETY: the copy takes over a count that this thread owned.
        Self(ManuallyDrop::new(unsafe { ptr::read(scheduler) }))
    }

    /// Runs the life of a thread of `scheduler`.
    pub fn recycling(scheduler: &Arc<Scheduler>, life: impl FnOnce()) {
        struct LetGo<'a>(&'a Arc<Scheduler>);
        impl Drop for LetGo<'_> {
            fn drop(&mut self) {
                for _ in 0..KEPT.with(|cell| cell.replace((ptr::null(), 0))).1 {
                    // SAFETY: the copy takes over a count that this thread owned.
                    drop(unsafe { ptr::read(self.0) });
                }
            }
        }
        KEPT.with(|cell| cell.set((Arc::as_ptr(scheduler), 0)));
        let _let_go = LetGo(scheduler);
        life();
    }
}

impl Deref for Tether {
    type Target = Arc<Scheduler>;

    #[inline]
    fn deref(&self) -> &Arc<Scheduler> {
        &self.0
    }
}

impl Drop for Tether {
    #[inline]
    fn drop(&mut self) {
        let (own, kept) = KEPT.with(Cell::get);
        if own == Arc::as_ptr(&self.0) && kept < MOST_KEPT {
            return KEPT.with(|cell| cell.set((own, kept + 1)));
        }
        // SAFETY: it is not used again.
        unsafe { ManuallyDrop::drop(&mut self.0) };
    }
}
