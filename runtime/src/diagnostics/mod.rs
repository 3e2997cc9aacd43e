//! Finding out why a task was late.
//!
//! | Question | Tool | Cost |
//! |---|---|---|
//! | Who waits for whom, right now? | [`Runtime::snapshot`] | only when called |
//! | How is each lane doing? | [`Runtime::counters`] | always on |
//! | Is anything stuck or slow? | [`Watchdog`] | a thread that samples |
//! | What led up to this moment? | [`Builder::flight_recorder`], [`Runtime::trace`] | a record for each event |
//!
//! [`Runtime::snapshot`]: crate::Runtime::snapshot
//! [`Runtime::counters`]: crate::Runtime::counters
//! [`Runtime::trace`]: crate::Runtime::trace
//! [`Builder::flight_recorder`]: crate::Builder::flight_recorder

mod counters;
pub(crate) mod recorder;
mod snapshot;
mod trace;
mod watchdog;

pub use self::counters::LaneCounters;
pub use self::snapshot::{Awaited, LockInfo, Snapshot, TaskInfo, WaitInfo};
pub use self::trace::Trace;
pub use self::watchdog::{Report, Symptom, Watchdog};
pub use crate::scheduler::task::TaskState;
