//! Real-time levels for every contender, where the process has no right to them.

use std::io;

use async_pi::{Lane, Realtime, RealtimeStatus, Runtime};

use super::CONTROLLER;
use super::script::Role;
use crate::scheduling;

/// One runtime that has asked rtkit. It plays async-pi's part, and lends the other contenders their real-time
/// threads as blocking closures, because rtkit's quota would not stretch to threads of their own.
///
/// It has threads for one [`Rig`](super::Rig) at a time.
#[derive(Debug)]
pub struct Desktop {
    pub(super) runtime: Runtime,
    pub(super) cpu: usize,
}

impl Desktop {
    /// Asks for the levels. `locks` is the longest chain that will be played.
    pub fn new(locks: usize) -> io::Result<Self> {
        let cpu = scheduling::last_cpu()?;
        let runtime = Runtime::builder()
            .workers(1)
            .cpus([cpu])
            .lane(Lane::new(Role::High.priority()))
            .lane(Lane::new(Role::Medium.priority()))
            .spare_threads(locks.max(8))
            .realtime(Realtime::Desktop)
            .build()?;
        // This puts the controller's level in the status.
        runtime.spawn_blocking(CONTROLLER, || ());
        Ok(Self { runtime, cpu })
    }

    /// What the roles have been granted.
    pub fn status(&self) -> RealtimeStatus {
        self.runtime.realtime_status()
    }

    /// Whether each role has a level of its own, and all the threads that it needs there.
    pub fn is_granted(&self) -> bool {
        let status = self.status();
        let is_whole = status
            .lanes()
            .iter()
            .all(|lane| lane.rtkit_refusal.is_none());
        status.is_granted() && is_whole && status.lanes().is_sorted_by(|a, b| a.granted > b.granted)
    }

    /// The kernel's level for `role`.
    pub(super) fn level(&self, role: Role) -> u8 {
        let status = self.status();
        let lane = status
            .lanes()
            .iter()
            .find(|lane| lane.wanted == role.priority());
        lane.and_then(|lane| lane.granted)
            .map_or(0, scheduling::fifo_level)
    }
}
