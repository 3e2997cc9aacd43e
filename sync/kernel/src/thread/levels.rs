//! The kernel level that each priority runs at, and how a thread gets there.

use std::sync::Arc;

use super::donors::Donors;
use crate::lock::Lock;
use crate::priority::{Priority, Rank};

const LEVELS: usize = Priority::MAX.level() as usize + 1;

/// The tables that the program's own threads go by. The first one counts, and the rest wait for their turn.
type Published = [Option<Arc<Levels>>; 8];

static PUBLISHED: Lock<Published> = Lock::new([const { None }; 8]);

/// Translates between priorities and the levels of `sched_param`, where 0 is an ordinary thread.
#[derive(Debug)]
pub struct Levels {
    to_kernel: [u8; LEVELS],
    from_kernel: [u8; LEVELS],
    donors: Option<Donors>,
}

impl Levels {
    /// Takes the kernel level for each real-time level of a priority, and the reverse. Without `donors`,
    /// threads are raised by `sched_setscheduler`.
    pub fn new(
        to_kernel: impl Fn(u8) -> u8,
        from_kernel: impl Fn(u8) -> u8,
        donors: Option<Donors>,
    ) -> Self {
        let table = |translate: &dyn Fn(u8) -> u8| {
            std::array::from_fn(|level| {
                if level == 0 {
                    0
                } else {
                    translate(level as u8)
                }
            })
        };
        Self {
            to_kernel: table(&to_kernel),
            from_kernel: table(&from_kernel),
            donors,
        }
    }

    /// The kernel level at which `priority` runs.
    #[inline]
    pub fn kernel_level(&self, priority: Priority) -> u8 {
        self.to_kernel[usize::from(priority.kernel_level())]
    }

    /// The priority of a thread that is at kernel `level`.
    pub fn priority(&self, level: u8) -> Priority {
        Priority::try_realtime(self.from_kernel[usize::from(level)]).unwrap_or_default()
    }

    /// The threads that raise others, if that is the way.
    #[inline]
    pub fn donors(&self) -> Option<&Donors> {
        self.donors.as_ref()
    }

    /// Has the program's own threads go by this table, until it is [withdrawn](Self::withdraw).
    pub fn publish(self: &Arc<Self>) {
        if let Some(free) = PUBLISHED.lock().iter_mut().find(|slot| slot.is_none()) {
            *free = Some(self.clone());
        }
    }

    /// Undoes [`publish`](Self::publish).
    pub fn withdraw(self: &Arc<Self>) {
        let mut published = PUBLISHED.lock();
        let is_this =
            |slot: &Option<_>| slot.as_ref().is_some_and(|other| Arc::ptr_eq(self, other));
        if let Some(index) = published.iter().position(is_this) {
            published[index] = None;
            published[index..].rotate_left(1);
        }
    }

    /// What the program's own threads go by. Without one, a priority's level is the kernel's.
    pub(super) fn published() -> Option<Arc<Self>> {
        // Nothing publishes in a model, where the lock would only multiply the interleavings.
        if cfg!(loom) {
            return None;
        }
        PUBLISHED.lock()[0].clone()
    }

    /// Forgets the published tables, whose donors a child of `fork` does not have.
    ///
    /// # Safety
    ///
    /// No other thread may exist.
    pub(super) unsafe fn reset() {
        // SAFETY: the caller's promise.
        unsafe { PUBLISHED.reset([const { None }; 8]) };
    }
}
