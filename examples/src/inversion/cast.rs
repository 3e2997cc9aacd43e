//! Puts the roles on each contender's tasks or threads.

use std::any::Any;
use std::sync::{Arc, mpsc};
use std::{io, thread};

use async_pi::sync::{AsyncPiMutex, AsyncPiMutexGuard};
use async_pi::{Lane, Priority, Realtime, Runtime};

use super::pthread_mutex::PthreadMutex;
use super::script::{Lock, Role, Stage, play};
use super::timeline::Setup;
use super::{Case, Contender, Desktop};
use crate::{scheduling, tokio_level};

/// The runtimes that play the roles, kept only to be dropped.
pub(super) type Cast = Box<dyn Any + Send>;

/// Starts every role. They end when the stage closes.
pub(super) fn start(
    setup: Setup,
    stage: &Arc<Stage>,
    desktop: Option<&Desktop>,
) -> io::Result<Cast> {
    match (setup.contender, desktop) {
        (Contender::AsyncPi | Contender::AsyncPiAwaitingUnlock, Some(desktop)) => {
            on_async_pi(setup, &desktop.runtime, stage)
        }
        (Contender::AsyncPi | Contender::AsyncPiAwaitingUnlock, None) => {
            let runtime = own_runtime(setup, stage)?;
            on_async_pi(setup, &runtime, stage)?;
            Ok(Box::new(runtime))
        }
        (Contender::PiPthreads | Contender::PlainPthreads, _) => on_threads(setup, stage, desktop),
        (Contender::Tokio | Contender::TokioPerLevel, _) => on_tokio(setup, stage, desktop),
    }
}

/// Runs `body` on a thread of its own on `cpu`. Returns whether that got `priority`.
pub(super) fn start_thread(
    name: &str,
    priority: Priority,
    cpu: usize,
    desktop: Option<&Desktop>,
    body: impl FnOnce() + Send + 'static,
) -> io::Result<bool> {
    if let Some(desktop) = desktop.filter(|_| priority.is_realtime()) {
        desktop.runtime.spawn_blocking(priority, body);
        return Ok(true);
    }
    let (report, placed) = mpsc::channel();
    thread::Builder::new().name(name.into()).spawn(move || {
        let outcome = scheduling::pin_to(cpu).map(|()| scheduling::set_priority(priority).is_ok());
        if report.send(outcome).is_ok() {
            body();
        }
    })?;
    placed.recv().map_err(io::Error::other)?
}

fn own_runtime(setup: Setup, stage: &Stage) -> io::Result<Runtime> {
    let mut builder = Runtime::builder()
        .workers(1)
        .cpus([setup.cpu])
        .lane(Lane::new(Role::High.priority()).workers(1))
        .lane(Lane::new(Role::Medium.priority()).workers(1))
        .realtime(if setup.realtime {
            Realtime::Required
        } else {
            Realtime::Off
        });
    if let Case::Chain(locks) = stage.case {
        // Each owner in the chain loses its boost mid-poll, and keeps its thread until medium ends.
        builder = builder.spare_threads(locks);
    }
    builder.build()
}

fn on_async_pi(setup: Setup, runtime: &Runtime, stage: &Arc<Stage>) -> io::Result<Cast> {
    let plain = new_locks(stage, || Ok(AsyncPiMutex::new(())))?;
    let awaiting = new_locks(stage, || Ok(AwaitingUnlock::default()))?;
    for role in stage.roles() {
        let (priority, stage) = (role.priority(), stage.clone());
        match setup.contender {
            Contender::AsyncPi => runtime.spawn(priority, play(role, stage, plain.clone())),
            _ => runtime.spawn(priority, play(role, stage, awaiting.clone())),
        };
    }
    Ok(Box::new(()))
}

fn on_threads(setup: Setup, stage: &Arc<Stage>, desktop: Option<&Desktop>) -> io::Result<Cast> {
    let locks = new_locks(stage, || PthreadMutex::new(setup.contender.inherits()))?;
    for role in stage.roles() {
        let (stage, locks) = (stage.clone(), locks.clone());
        let name = format!("{role:?}").to_lowercase();
        start_thread(
            &name,
            thread_priority(setup, role),
            setup.cpu,
            desktop,
            move || {
                // This adds only a futex wait for the cue: the lock blocks the thread itself.
                futures::executor::block_on(play(role, stage, locks));
            },
        )?;
    }
    Ok(Box::new(()))
}

fn on_tokio(setup: Setup, stage: &Arc<Stage>, desktop: Option<&Desktop>) -> io::Result<Cast> {
    let locks = new_locks(stage, || Ok(tokio::sync::Mutex::new(())))?;
    let normal = tokio_level::runtime(Priority::MIN, setup.cpu)?;
    for role in stage.roles() {
        let part = play(role, stage.clone(), locks.clone());
        if setup.contender.has_levels() && role.priority().is_realtime() {
            let runtime = tokio::runtime::Builder::new_current_thread().build()?;
            let name = format!("tokio-{}", role.priority().level());
            start_thread(
                &name,
                thread_priority(setup, role),
                setup.cpu,
                desktop,
                move || runtime.block_on(part),
            )?;
        } else {
            normal.spawn(part);
        }
    }
    Ok(Box::new(normal))
}

fn thread_priority(setup: Setup, role: Role) -> Priority {
    if setup.realtime {
        role.priority()
    } else {
        Priority::MIN
    }
}

fn new_locks<L>(stage: &Stage, new: impl Fn() -> io::Result<L>) -> io::Result<Arc<[L]>> {
    (0..stage.case.locks()).map(|_| new()).collect()
}

impl Lock for AsyncPiMutex<()> {
    async fn acquire(&self) -> impl Sized {
        self.lock().await
    }
}

impl Lock for tokio::sync::Mutex<()> {
    async fn acquire(&self) -> impl Sized {
        self.lock().await
    }
}

impl Lock for PthreadMutex {
    async fn acquire(&self) -> impl Sized {
        self.lock()
    }
}

/// A mutex whose guards are given to `unlock`.
#[derive(Default)]
struct AwaitingUnlock(AsyncPiMutex<()>);

impl Lock for AwaitingUnlock {
    async fn acquire(&self) -> impl Sized {
        self.0.lock().await
    }

    async fn hold_for(&self, section: impl Future<Output = ()>) {
        let guard = self.0.lock().await;
        section.await;
        AsyncPiMutexGuard::unlock(guard).await;
    }
}
