//! The name of an agent.

use std::fmt;

/// Names an agent without keeping it alive, so that locking needs no reference count.
///
/// | Bits  | Field                                                      |
/// |-------|------------------------------------------------------------|
/// | 63–32 | serial, which tells the users of one index apart; never 0  |
/// | 31–3  | index among the tasks, or among the threads                |
/// | 2     | set for a thread                                           |
/// | 1–0   | zero, for the flags of a mutex's word                      |
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct AgentId(u64);

impl AgentId {
    const THREAD: u32 = 4;

    /// Nobody that we know, such as a future on another executor.
    pub const ANONYMOUS: Self = Self(Self::THREAD as u64);

    /// The low half of the ids of one index.
    pub(crate) const fn low_bits(index: u32, is_thread: bool) -> u32 {
        index << 3 | if is_thread { Self::THREAD } else { 0 }
    }

    #[inline]
    pub(crate) fn is_thread(self) -> bool {
        self.0 as u32 & Self::THREAD != 0 && self != Self::ANONYMOUS
    }

    #[inline]
    pub(crate) fn index(self) -> u32 {
        self.0 as u32 >> 3
    }

    #[inline]
    pub(crate) fn serial(self) -> u32 {
        (self.0 >> 32) as u32
    }

    #[inline]
    pub(crate) fn bits(self) -> u64 {
        self.0
    }

    #[inline]
    pub(crate) fn from_bits(bits: u64) -> Self {
        Self(bits)
    }
}

impl fmt::Display for AgentId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kind = if self.is_thread() { "t" } else { "" };
        write!(f, "{kind}{}.{}", self.index(), self.serial())
    }
}
