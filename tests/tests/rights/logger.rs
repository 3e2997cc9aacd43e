//! Keeps what the process logs.

use async_pi_tests::order::Log;

struct Logger(Log<String>);

impl log::Log for Logger {
    fn enabled(&self, _: &log::Metadata<'_>) -> bool {
        true
    }

    fn log(&self, record: &log::Record<'_>) {
        self.0
            .push(format!("{}: {}", record.level(), record.args()));
    }

    fn flush(&self) {}
}

/// The lines from now on, each with its level in front.
pub fn install() -> Log<String> {
    let lines = Log::default();
    log::set_logger(Box::leak(Box::new(Logger(lines.clone())))).expect("there is no logger yet");
    log::set_max_level(log::LevelFilter::Trace);
    lines
}
