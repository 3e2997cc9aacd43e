//! What only procfs tells about another thread. Nothing here allocates.

use std::fmt;
use std::fs::{self, File};
use std::io::{Read, Write};

use super::Tid;

/// Room for a path or a number.
type Short = [u8; 64];

fn format<'a>(buffer: &'a mut Short, text: fmt::Arguments<'_>) -> Option<&'a str> {
    let mut rest = &mut buffer[..];
    rest.write_fmt(text).ok()?;
    let length = size_of::<Short>() - rest.len();
    str::from_utf8(&buffer[..length]).ok()
}

fn read<'a>(path: fmt::Arguments<'_>, buffer: &'a mut [u8]) -> Option<&'a [u8]> {
    let mut file = File::open(format(&mut [0; 64], path)?).ok()?;
    let length = file.read(buffer).ok()?;
    Some(&buffer[..length])
}

fn number(text: &[u8]) -> Option<u64> {
    str::from_utf8(text).ok()?.trim().parse().ok()
}

/// Whether `/proc/TID` is our thread. Procfs may have been mounted for another PID namespace.
fn is_ours(tid: Tid) -> bool {
    format(&mut [0; 64], format_args!("/proc/self/task/{tid}"))
        .is_some_and(|path| fs::exists(path).unwrap_or(false))
}

pub fn timer_slack(tid: Tid) -> Option<u64> {
    is_ours(tid).then_some(())?;
    number(read(
        format_args!("/proc/{tid}/timerslack_ns"),
        &mut [0; 32],
    )?)
}

pub fn set_timer_slack(tid: Tid, slack: u64) -> Option<()> {
    is_ours(tid).then_some(())?;
    let (mut path, mut text) = ([0; 64], [0; 64]);
    let path = format(&mut path, format_args!("/proc/{tid}/timerslack_ns"))?;
    let text = format(&mut text, format_args!("{slack}"))?;
    let mut file = File::options().write(true).open(path).ok()?;
    file.write_all(text.as_bytes()).ok()
}

/// The real-time level at which a thread runs, with all that it inherits. An ordinary thread has 0.
pub fn running_level(tid: Tid) -> Option<u8> {
    let mut buffer = [0; 512];
    let stat = read(format_args!("/proc/self/task/{tid}/stat"), &mut buffer)?;
    // The second field is the thread's name, which may hold anything. The 18th is -1 minus the level.
    let after_name = stat.rsplit(|&byte| byte == b')').next()?;
    let field = after_name.split(|&byte| byte == b' ').nth(16)?;
    match field.strip_prefix(b"-") {
        Some(digits) => u8::try_from(number(digits)?.checked_sub(1)?).ok(),
        None => Some(0),
    }
}

/// How often a thread has blocked and been woken again.
pub fn times_woken(tid: Tid) -> Option<u64> {
    // The masks of CPUs and memory nodes come before the count, and are long on a large machine.
    let mut buffer = [0; 8192];
    let status = read(format_args!("/proc/self/task/{tid}/status"), &mut buffer)?;
    let field = |name: &[u8]| {
        let mut lines = status.split(|&byte| byte == b'\n');
        lines.find_map(|line| line.strip_prefix(name))
    };
    let is_blocked = !field(b"State:")?.trim_ascii().starts_with(b"R");
    number(field(b"voluntary_ctxt_switches:")?)?.checked_sub(is_blocked.into())
}
