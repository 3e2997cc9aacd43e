//! Puts the roles on each contender's tasks or threads.

use std::any::Any;
use std::sync::{Arc, mpsc};
use std::{io, thread};

use async_pi::sync::AsyncPiMutex;
use async_pi::{Lane, Priority, Realtime, Runtime};

use super::pthread_mutex::PthreadMutex;
use super::script::{Lock, Role, Stage, play};
use super::timeline::Setup;
use super::{Case, Contender};
use crate::{scheduling, tokio_level};

/// The runtimes that play the roles, kept only to be dropped.
pub(super) type Cast = Box<dyn Any + Send>;

/// Starts every role. They end when the stage closes.
pub(super) fn start(setup: Setup, stage: &Arc<Stage>) -> io::Result<Cast> {
    match setup.contender {
        Contender::AsyncPi => on_async_pi(setup, stage),
        Contender::PiPthreads | Contender::PlainPthreads => on_threads(setup, stage),
        Contender::Tokio | Contender::TokioPerLevel => on_tokio(setup, stage),
    }
}

fn on_async_pi(setup: Setup, stage: &Arc<Stage>) -> io::Result<Cast> {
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
    let runtime = builder.build()?;
    let locks = new_locks(stage, || Ok(AsyncPiMutex::new(())))?;
    for role in stage.roles() {
        runtime.spawn(role.priority(), play(role, stage.clone(), locks.clone()));
    }
    Ok(Box::new(runtime))
}

fn on_threads(setup: Setup, stage: &Arc<Stage>) -> io::Result<Cast> {
    let locks = new_locks(stage, || PthreadMutex::new(setup.contender.inherits()))?;
    for role in stage.roles() {
        let (stage, locks) = (stage.clone(), locks.clone());
        let (report, placed) = mpsc::channel();
        let name = format!("{role:?}").to_lowercase();
        thread::Builder::new().name(name).spawn(move || {
            let outcome = scheduling::pin_to(setup.cpu)
                .and_then(|()| scheduling::set_priority(thread_priority(setup, role)));
            if report.send(outcome).is_ok() {
                // This adds only a futex wait for the cue: the lock blocks the thread itself.
                futures::executor::block_on(play(role, stage, locks));
            }
        })?;
        placed.recv().map_err(io::Error::other)??;
    }
    Ok(Box::new(()))
}

fn on_tokio(setup: Setup, stage: &Arc<Stage>) -> io::Result<Cast> {
    let locks = new_locks(stage, || Ok(tokio::sync::Mutex::new(())))?;
    let mut runtimes = vec![tokio_level::runtime(Priority::MIN, setup.cpu)?];
    for role in stage.roles() {
        let part = play(role, stage.clone(), locks.clone());
        if setup.contender.has_levels() && role.priority().is_realtime() {
            let runtime = tokio_level::runtime(thread_priority(setup, role), setup.cpu)?;
            runtime.spawn(part);
            runtimes.push(runtime);
        } else {
            runtimes[0].spawn(part);
        }
    }
    Ok(Box::new(runtimes))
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
