//! The machine that the figures belong to.

use std::{env, fmt, fs, thread};

use serde::Serialize;

#[derive(Debug, Serialize)]
pub(super) struct Machine {
    processor: String,
    usable_cpus: usize,
    kernel: String,
    /// The preemption model that the kernel was built with, if it names one.
    preemption: Option<String>,
}

impl Machine {
    pub(super) fn detect() -> Self {
        let read = |path| fs::read_to_string(path).unwrap_or_default();
        let processor = read("/proc/cpuinfo").lines().find_map(|line| {
            let (key, value) = line.split_once(':')?;
            (key.trim() == "model name").then(|| value.trim().to_owned())
        });
        Self {
            // Not every architecture gives a model name.
            processor: processor.unwrap_or_else(|| env::consts::ARCH.to_owned()),
            usable_cpus: thread::available_parallelism().map_or(1, usize::from),
            kernel: read("/proc/sys/kernel/osrelease").trim().to_owned(),
            preemption: read("/proc/sys/kernel/version")
                .split_whitespace()
                .find(|word| word.starts_with("PREEMPT"))
                .map(str::to_owned),
        }
    }
}

impl fmt::Display for Machine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (processor, cpus, kernel) = (&self.processor, self.usable_cpus, &self.kernel);
        write!(f, "{cpus} × {processor}, Linux {kernel}")?;
        match &self.preemption {
            Some(model) => write!(f, " ({model})"),
            None => Ok(()),
        }
    }
}
