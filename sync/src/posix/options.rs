//! The choices that are fixed when a mutex is made.

/// Whether a [`PosixMutex`](super::PosixMutex) is robust, and whether it inherits priority.
///
/// ```
/// # use async_pi_sync::posix::Options;
/// const BOTH: Options = Options::new().robust(true).inherit(true);
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Options {
    pub(super) robust: bool,
    pub(super) inherit: bool,
}

impl Options {
    /// Neither robust nor inheriting.
    pub const fn new() -> Self {
        Self {
            robust: false,
            inherit: false,
        }
    }

    /// Whether the mutex passes on when its owner dies.
    ///
    /// An owner dies when its thread or process ends with the lock held, or when a panic drops its
    /// guard. The next locker of a robust mutex then gets
    /// [`LockError::OwnerDied`](super::LockError::OwnerDied).
    ///
    /// Any other mutex is simply unlocked by a panic, and is lost for good when its owner ends:
    /// lockers get [`LockError::NotRecoverable`](super::LockError::NotRecoverable) if it inherits,
    /// and find it locked for ever if not.
    #[must_use]
    pub const fn robust(self, robust: bool) -> Self {
        Self { robust, ..self }
    }

    /// Whether the owner runs at the real-time priority of its highest waiter, in any process.
    #[must_use]
    pub const fn inherit(self, inherit: bool) -> Self {
        Self { inherit, ..self }
    }
}
