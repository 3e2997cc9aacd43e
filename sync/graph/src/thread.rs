//! Threads as agents.

use std::cell::Cell;
use std::ops::Deref;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicPtr, AtomicU32};

use async_pi_kernel::collections::records::{Record, Records};
use async_pi_kernel::shim::thread_local;
use async_pi_kernel::{Priority, Tid};

use crate::agent::{Agent, AgentId};
use crate::graph;

static THREADS: Records<Thread> = Records::new();

thread_local! {
    static CURRENT: Cell<Option<&'static Thread>> = const { Cell::new(None) };
}

#[derive(Debug)]
pub struct Thread {
    agent: Agent,
    thread: AtomicPtr<async_pi_kernel::Thread>,
    serial: AtomicU32,
}

impl Record for Thread {
    const UNUSED: Self = Self {
        agent: Agent::unused(),
        thread: AtomicPtr::new(std::ptr::null_mut()),
        serial: AtomicU32::new(0),
    };
}

impl Deref for Thread {
    type Target = async_pi_kernel::Thread;

    fn deref(&self) -> &Self::Target {
        // SAFETY: a record is reached only once it has an id, and by then has a static reference.
        unsafe { &*self.thread.load(Acquire) }
    }
}

impl Thread {
    #[inline]
    pub fn current() -> &'static Self {
        CURRENT.with(Cell::get).unwrap_or_else(|| {
            let (index, thread) = THREADS.claim();
            thread.thread.store(
                std::ptr::from_ref(async_pi_kernel::Thread::current()).cast_mut(),
                Release,
            );
            thread.agent.publish(Priority::MIN, Priority::MIN);
            thread.agent.set_id(AgentId::thread(
                index,
                thread.serial.fetch_add(1, Relaxed).wrapping_add(1),
            ));
            CURRENT.with(|current| current.set(Some(thread)));
            thread
        })
    }

    pub fn agent(&self) -> &Agent {
        &self.agent
    }

    pub fn all() -> impl Iterator<Item = &'static Self> {
        THREADS
            .claimed()
            .filter(|thread| thread.agent.id() != AgentId::ANONYMOUS)
    }

    pub fn by_id(id: AgentId) -> Option<&'static Self> {
        THREADS
            .get(id.index())
            .filter(|thread| thread.agent.id() == id)
    }

    pub fn by_tid(tid: Tid) -> Option<&'static Self> {
        Self::all().find(|thread| thread.tid() == Some(tid))
    }

    pub fn finish_lowering() {
        async_pi_kernel::Thread::finish_lowering();
    }

    pub fn refresh_base(&self) {
        let base = self.base();
        if base != self.agent.base() {
            graph::with(|graph| graph.set_base(&self.agent, base));
        }
    }

    pub fn exit() {
        if let Some(thread) = CURRENT.with(Cell::get) {
            graph::with(|graph| graph.retire_thread(thread));
            CURRENT.with(Cell::take);
            THREADS.release(thread);
        }
    }

    pub fn reset_all() {
        for thread in THREADS.claimed() {
            thread.agent.set_node(None);
            thread.agent.set_latest_grant(None);
            thread.agent.publish(Priority::MIN, Priority::MIN);
            if !CURRENT
                .with(Cell::get)
                .is_some_and(|own| std::ptr::eq(own, thread))
            {
                thread.agent.set_id(AgentId::ANONYMOUS);
                THREADS.release(thread);
            }
        }
    }
}
