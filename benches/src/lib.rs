//! Benchmarks of async-pi beside its peers.
//!
//! ```sh
//! cargo run --release -p async-pi-benches              # every row
//! cargo run --release -p async-pi-benches -- --list    # the rows' names
//! cargo run --release -p async-pi-benches -- yield     # one of them
//! cargo run --release -p async-pi-benches -F peers     # also smol and compio
//! cargo bench -p async-pi-benches                      # the small costs, under criterion
//! ```
//!
//! | Module | Holds |
//! |---|---|
//! | [`rows`] | What is compared with what, and the target. Start here to add a row. |
//! | [`workloads`] | The work. Each is written once and checks its own result. |
//! | [`runtimes`] | What a workload may ask of async-pi or of a peer. |
//! | [`harness`] | Contenders taking turns, and their statistics. |
//! | [`report`] | Tables, JSON and charts. |

pub mod harness;
pub mod report;
pub mod rows;
pub mod runtimes;
pub mod workloads;
