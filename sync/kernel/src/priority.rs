//! The one scale on which tasks and threads are ranked.

use std::{error::Error, fmt, str::FromStr};

const TOP_LEVEL: u8 = 99;

/// How urgent a task or a thread is. Greater is more urgent.
///
/// Normal priorities order tasks at their await points and mean nothing to the kernel. A real-time
/// priority is that `SCHED_FIFO` level, and ranks above every normal one.
///
/// ```
/// # use async_pi_kernel::Priority;
/// assert!(Priority::realtime(1) > Priority::normal(99));
/// assert_eq!(" Realtime:80 ".parse(), Ok(Priority::realtime(80)));
/// assert_eq!(Priority::normal(5).to_string(), "normal:5");
/// ```
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Priority(u8);

impl Priority {
    /// The lowest priority, `normal:0`: that of an ordinary thread, and the default.
    pub const MIN: Self = Self::normal(0);
    /// The highest priority, `realtime:99`.
    pub const MAX: Self = Self::realtime(TOP_LEVEL);

    /// A priority that is never real-time in the kernel.
    ///
    /// # Panics
    ///
    /// If `level` is above 99.
    #[track_caller]
    pub const fn normal(level: u8) -> Self {
        match Self::try_normal(level) {
            Ok(priority) => priority,
            Err(_) => panic!("priority out of range: normal levels are 0..=99"),
        }
    }

    /// The `SCHED_FIFO` priority `level`.
    ///
    /// # Panics
    ///
    /// If `level` is 0 or above 99.
    #[track_caller]
    pub const fn realtime(level: u8) -> Self {
        match Self::try_realtime(level) {
            Ok(priority) => priority,
            Err(_) => panic!("priority out of range: realtime levels are 1..=99"),
        }
    }

    /// Like [`normal`](Self::normal), with an error in place of the panic.
    pub const fn try_normal(level: u8) -> Result<Self, PriorityError> {
        match level {
            0..=TOP_LEVEL => Ok(Self(level)),
            _ => Err(PriorityError(Cause::Normal(level as i64))),
        }
    }

    /// Like [`realtime`](Self::realtime), with an error in place of the panic.
    pub const fn try_realtime(level: u8) -> Result<Self, PriorityError> {
        match level {
            1..=TOP_LEVEL => Ok(Self(TOP_LEVEL + level)),
            _ => Err(PriorityError(Cause::Realtime(level as i64))),
        }
    }

    /// Whether this priority is a `SCHED_FIFO` level.
    pub const fn is_realtime(self) -> bool {
        self.0 > TOP_LEVEL
    }

    /// The number that was given to [`normal`](Self::normal) or [`realtime`](Self::realtime).
    pub const fn level(self) -> u8 {
        if self.is_realtime() {
            self.0 - TOP_LEVEL
        } else {
            self.0
        }
    }

    /// The next lower priority. Below `realtime:1` is `normal:99`; [`MIN`](Self::MIN) stays.
    #[must_use]
    pub const fn below(self) -> Self {
        Self(self.0.saturating_sub(1))
    }
}

/// A priority's position on the scale, for bitmaps and atomics.
pub trait Rank: Copy {
    /// From 0 for the lowest priority to 198 for the highest.
    fn rank(self) -> u8;
    /// The inverse of [`rank`](Self::rank).
    fn from_rank(rank: u8) -> Self;
    /// The `SCHED_FIFO` level, or 0 for a normal priority, as `sched_param` has it.
    fn kernel_level(self) -> u8 {
        self.rank().saturating_sub(TOP_LEVEL)
    }
}

impl Rank for Priority {
    #[inline]
    fn rank(self) -> u8 {
        self.0
    }

    #[inline]
    fn from_rank(rank: u8) -> Self {
        debug_assert!(rank <= Self::MAX.0);
        Self(rank)
    }
}

impl fmt::Display for Priority {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let class = if self.is_realtime() {
            "realtime"
        } else {
            "normal"
        };
        match f.width() {
            Some(_) => f.pad(&format!("{class}:{}", self.level())),
            None => write!(f, "{class}:{}", self.level()),
        }
    }
}

impl fmt::Debug for Priority {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl FromStr for Priority {
    type Err = PriorityError;

    fn from_str(text: &str) -> Result<Self, PriorityError> {
        let malformed = || PriorityError(Cause::Syntax);
        let (class, level) = text.split_once(':').ok_or_else(malformed)?;
        let level: i64 = level.trim().parse().map_err(|_| malformed())?;
        let byte = u8::try_from(level).unwrap_or(u8::MAX);
        if class.trim().eq_ignore_ascii_case("normal") {
            Self::try_normal(byte).map_err(|_| PriorityError(Cause::Normal(level)))
        } else if class.trim().eq_ignore_ascii_case("realtime") {
            Self::try_realtime(byte).map_err(|_| PriorityError(Cause::Realtime(level)))
        } else {
            Err(malformed())
        }
    }
}

/// A level out of range, or text that is not a priority.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PriorityError(Cause);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Cause {
    Normal(i64),
    Realtime(i64),
    Syntax,
}

impl fmt::Display for PriorityError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Cause::Normal(level) => {
                write!(f, "priority normal:{level} is out of range: normal levels are 0..=99")
            }
            Cause::Realtime(level) => {
                write!(f, "priority realtime:{level} is out of range: realtime levels are 1..=99")
            }
            Cause::Syntax => f.write_str(
                "not a priority: write \"normal:N\" with N in 0..=99, or \"realtime:N\" with N in 1..=99",
            ),
        }
    }
}

impl Error for PriorityError {}
