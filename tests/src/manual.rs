//! Compiles and runs the Rust in the README and the manual.

#[doc = include_str!("../../README.md")]
struct Readme;

#[doc = include_str!("../../docs/audio.md")]
struct Audio;

#[doc = include_str!("../../docs/choosing.md")]
struct Choosing;

#[doc = include_str!("../../docs/late-tasks.md")]
struct LateTasks;

#[doc = include_str!("../../docs/priorities.md")]
struct Priorities;

#[doc = include_str!("../../docs/realtime-rights.md")]
struct RealtimeRights;

#[doc = include_str!("../../docs/shared-memory.md")]
struct SharedMemory;

#[doc = include_str!("../../docs/tokio.md")]
struct Tokio;

#[doc = include_str!("../../docs/guarantees.md")]
struct Guarantees;

#[doc = include_str!("../../docs/architecture.md")]
struct Architecture;

#[doc = include_str!("../../docs/performance.md")]
struct Performance;
