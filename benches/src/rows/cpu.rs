//! What a runtime that mostly sleeps takes from the rest of the machine.

use std::time::Duration;

use super::against::against;
use crate::harness::Row;
use crate::workloads::sleepers;

const NAPS: [Duration; 2] = [Duration::from_millis(5), Duration::from_millis(10)];
const TICK: Duration = Duration::from_millis(2);

pub(super) fn rows() -> Vec<Row> {
    let rows = [
        against!(
            Cpu,
            [TokioWithDrivers, Smol, Compio],
            "cpu-sleepers",
            "5,000 tasks sleeping 5 to 10 ms, per sleep",
            |on, setup| sleepers::sleeping(on, setup.count(5_000), 10, NAPS)
        ),
        against!(
            Cpu,
            [TokioWithDrivers, Smol, Compio],
            "cpu-heartbeats",
            "20 tasks sleeping 5 to 10 ms, per sleep",
            |on, setup| sleepers::sleeping(on, 20, setup.count(6), NAPS)
        ),
        against!(
            Cpu,
            [TokioWithDrivers, Smol, Compio],
            "cpu-ticker",
            "One task sleeping 2 ms in a loop, per sleep",
            |on, setup| sleepers::sleeping(on, 1, setup.count(25), [TICK; 2])
        ),
        against!(
            Cpu,
            [TokioWithDrivers, Smol],
            "cpu-requests",
            "A TCP request every 2 ms, per request",
            |on, setup| sleepers::rare_requests(on, setup.count(25), TICK)
        ),
    ];
    rows.map(|row| row.turns(5)).into()
}
