//! Thread ids. A model never forks, and its threads run the exit hook themselves.

use super::Tid;
use crate::shim::model::kernel;

pub fn gettid() -> Tid {
    kernel::current()
}

pub fn fork_count() -> u32 {
    0
}

pub fn watch_thread_exit() {}
