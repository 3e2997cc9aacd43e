//! A runtime's timers, for the channels below it.

use std::pin::Pin;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::time::Duration;

use crate::link::AtomicLink;

/// Ends when its time has passed.
pub type Sleep = Pin<Box<dyn Future<Output = ()> + Send + Sync>>;

/// Makes a timer, which belongs to the runtime that polls it.
#[derive(Debug)]
pub struct Source(pub fn(Duration) -> Sleep);

static SOURCE: AtomicLink<Source> = AtomicLink::none();

/// Makes `source` the one that [`sleep`] uses.
pub fn install(source: &'static Source) {
    SOURCE.store(Some(source), Release);
}

/// A timer for `duration` from now, unless no runtime has ever been built.
pub fn sleep(duration: Duration) -> Option<Sleep> {
    SOURCE.load(Acquire).map(|source| source.0(duration))
}
