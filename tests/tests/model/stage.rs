//! Plays a program on real tasks, one poll at a time, and reports each action to the referee.
//!
//! There is one worker. The director is above every actor, and each actor's poll wakes it, so it has
//! the word between any two polls. A task below them all shows when none is ready.

use std::future::poll_fn;
use std::mem;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, Weak};
use std::task::{Context, Poll, Waker};

use async_pi::sync::call::Reply;
use async_pi::sync::{AsyncPiCondvar, AsyncPiMutex, Notifier, OwnedAsyncPiMutexGuard};
use async_pi::{JoinHandle, Priority, task};
use async_pi_tests::wakers::waker_fn;
use futures::FutureExt;
use futures::future::BoxFuture;

use crate::action::{Action, Goal, Observation, Outcome, WaitId, is_behind_combinator};
use crate::program::{ACTORS, CONDVARS, Call, Level, MUTEXES, Order, Program, Step};
use crate::props::{Props, Units};
use crate::referee::Referee;

/// More would only pile up in lines that hardly move.
const FUTURES_PER_ACTOR: usize = 3;

type Guard = OwnedAsyncPiMutexGuard<usize>;

/// What a future gives.
pub enum Gain {
    Guard(Guard, Outcome),
    Units(Units),
    Word,
}

pub struct Stage {
    this: Weak<Mutex<Self>>,
    /// Each holds its own index.
    mutexes: [Arc<AsyncPiMutex<usize>>; MUTEXES],
    condvars: [Arc<AsyncPiCondvar>; CONDVARS],
    pub props: Props,
    pub actors: Vec<Actor>,
    director: Waker,
    referee: Referee,
    pub last_wait: WaitId,
    /// What the runtime does when the current poll has returned.
    after_poll: Option<Action>,
}

pub struct Actor {
    /// Only ever `None` while it is being replaced.
    handle: Option<JoinHandle<()>>,
    lends: bool,
    waker: Option<Waker>,
    orders: Vec<Order>,
    guards: Vec<Guard>,
    pub shares: Vec<(WaitId, Units)>,
    pub calls: Vec<(WaitId, Reply<WaitId, ()>)>,
    pub notifier: Option<Notifier>,
    waits: Vec<Wait>,
}

struct Wait {
    id: WaitId,
    goal: Goal,
    /// `None` for a join, which polls the handle.
    future: Option<BoxFuture<'static, Gain>>,
    expired: Arc<AtomicBool>,
    neglected: bool,
}

/// The director. Fails with the first disagreement between the runtime and the model.
pub async fn direct(program: Program) -> Result<(), String> {
    let director = poll_fn(|cx| Poll::Ready(cx.waker().clone())).await;
    let stage = Arc::new_cyclic(|this| Mutex::new(Stage::new(this, director, program.bases)));
    let mut prompter: Option<JoinHandle<()>> = None;
    // The last step shows that every wake has arrived.
    for step in program
        .steps
        .into_iter()
        .chain([Step::Run(4 * ACTORS as u8)])
    {
        match step {
            Step::Tell(actor, order) => stage.lock().unwrap().tell(actor, order),
            Step::Call(call) => stage.lock().unwrap().call(call),
            Step::Run(polls) => {
                for _ in 0..polls {
                    if prompter.as_ref().is_none_or(JoinHandle::is_finished) {
                        let director = stage.lock().unwrap().director.clone();
                        prompter = Some(task::spawn(Priority::MIN, async { director.wake() }));
                    }
                    suspend().await;
                    if !stage.lock().unwrap().finish_poll() {
                        break;
                    }
                }
            }
        }
    }
    prompter.inspect(|prompter| prompter.abort());
    let mut stage = stage.lock().unwrap();
    stage.actors.iter().for_each(|actor| actor.handle().abort());
    stage.referee.complaint.take().map_or(Ok(()), Err)
}

/// Returns at the next wake.
async fn suspend() {
    let mut suspended = false;
    poll_fn(|_| match mem::replace(&mut suspended, true) {
        true => Poll::Ready(()),
        false => Poll::Pending,
    })
    .await;
}

pub fn pick<T>(items: &[T], nth: usize) -> Option<usize> {
    nth.checked_rem(items.len())
}

impl Actor {
    fn spawn(stage: Weak<Mutex<Stage>>, index: usize, base: Level) -> Self {
        let life = poll_fn(move |cx| {
            let stage = stage.upgrade().expect("the director aborts the actors");
            stage.lock().unwrap().act(index, cx.waker())
        });
        Self {
            handle: Some(task::spawn(Priority::normal(base), life)),
            lends: true,
            waker: None,
            orders: Vec::new(),
            guards: Vec::new(),
            shares: Vec::new(),
            calls: Vec::new(),
            notifier: None,
            waits: Vec::new(),
        }
    }

    fn handle(&self) -> &JoinHandle<()> {
        self.handle.as_ref().unwrap()
    }
}

impl Stage {
    fn new(this: &Weak<Mutex<Self>>, director: Waker, bases: [Level; ACTORS]) -> Self {
        let cast = || bases.into_iter().enumerate();
        Self {
            this: this.clone(),
            mutexes: std::array::from_fn(|index| Arc::new(AsyncPiMutex::new(index))),
            condvars: Default::default(),
            props: Props::new(),
            actors: cast()
                .map(|(actor, base)| Actor::spawn(this.clone(), actor, base))
                .collect(),
            director,
            referee: Referee::new(cast().map(|(actor, base)| Action::Spawn { actor, base })),
            last_wait: 0,
            after_poll: None,
        }
    }

    pub fn report(&mut self, action: Action, outcome: Outcome) {
        let effective = std::array::from_fn(|actor| self.actors[actor].handle().priority().level());
        self.referee
            .check(action, Observation { outcome, effective });
    }

    fn tell(&mut self, actor: usize, order: Order) {
        self.actors[actor].orders.push(order);
        // One that has no waker yet is ready for its first poll.
        self.actors[actor].waker.iter().for_each(Waker::wake_by_ref);
        self.report(Action::Wake { actor }, Outcome::Nothing);
    }

    fn call(&mut self, call: Call) {
        let outcome = match call {
            Call::NotifyOne { condvar } => {
                Outcome::Notified(self.condvars[condvar].notify_one().into())
            }
            Call::NotifyAll { condvar } => Outcome::Notified(self.condvars[condvar].notify_all()),
            Call::SignalOne => {
                self.props.notify.notify_one();
                Outcome::Nothing
            }
            Call::SignalAll => {
                self.props.notify.notify_waiters();
                Outcome::Nothing
            }
            Call::SetPriority { actor, base } => {
                self.actors[actor]
                    .handle()
                    .set_priority(Priority::normal(base));
                Outcome::Nothing
            }
        };
        self.report(Action::Call(call), outcome);
    }

    /// Returns whether an actor was polled.
    fn finish_poll(&mut self) -> bool {
        let action = self.after_poll.take();
        match action {
            Some(action) => self.report(action, Outcome::Nothing),
            None => self.report(Action::BeginPoll, Outcome::Polled(None)),
        }
        action.is_some()
    }

    /// One poll of an actor.
    fn act(&mut self, actor: usize, waker: &Waker) -> Poll<()> {
        self.director.wake_by_ref();
        self.report(Action::BeginPoll, Outcome::Polled(Some(actor)));
        self.actors[actor].waker = Some(waker.clone());
        let heeded = self.actors[actor]
            .waits
            .iter()
            .filter(|wait| !wait.neglected);
        let heeded: Vec<_> = heeded
            .map(|wait| (wait.id, wait.expired.load(Relaxed)))
            .collect();
        for (wait, expired) in heeded {
            self.poll(actor, wait, Action::Poll { wait, expired });
        }
        for order in mem::take(&mut self.actors[actor].orders) {
            if self.obey(actor, order).is_ready() {
                self.after_poll = Some(Action::End { actor });
                return Poll::Ready(());
            }
        }
        self.after_poll = Some(Action::EndPoll { actor });
        Poll::Pending
    }

    /// Skips an order that makes no sense now. Ready if the actor is to end.
    fn obey(&mut self, actor: usize, order: Order) -> Poll<()> {
        let Actor { guards, waits, .. } = &mut self.actors[actor];
        let has_room = waits.len() < FUTURES_PER_ACTOR;
        match order {
            Order::Lock { mutex } if has_room => {
                let locking = self.mutexes[mutex].clone().lock_owned();
                let future = locking
                    .map(|guard| Gain::Guard(guard, Outcome::Owns))
                    .boxed();
                self.start(actor, Goal::Lock { mutex }, Some(future), Arc::default());
            }
            Order::TryLock { mutex } => {
                let guard = self.mutexes[mutex].clone().try_lock_owned().ok();
                let outcome = guard.as_ref().map_or(Outcome::Nothing, |_| Outcome::Owns);
                guards.extend(guard);
                self.report(Action::TryLock { actor, mutex }, outcome);
            }
            Order::Unlock { nth } => self.unlock(actor, nth),
            Order::TakeTurn { mutex } => {
                let (guards, is_waiting) = (guards.len(), !waits.is_empty());
                (0..guards).for_each(|_| self.unlock(actor, 0));
                if !is_waiting {
                    return self.obey(actor, Order::Lock { mutex });
                }
            }
            Order::Wait { condvar, nth } => self.wait(actor, condvar, nth),
            Order::Join { actor: target } if has_room => self.join(actor, target),
            Order::Lock { .. } | Order::Join { .. } => {}
            Order::Cancel { nth } => self.cancel(actor, nth),
            Order::Expire { nth } => {
                pick(waits, nth).inspect(|&nth| waits[nth].expired.store(true, Relaxed));
            }
            Order::Neglect { nth } => {
                pick(waits, nth).inspect(|&nth| waits[nth].neglected ^= true);
            }
            Order::Call(call) => self.call(call),
            Order::Props(order) => self.use_props(actor, order, has_room),
            Order::Exit => {
                let (guards, waits) = (guards.len(), waits.len());
                (0..waits).for_each(|_| self.cancel(actor, 0));
                (0..guards).for_each(|_| self.unlock(actor, 0));
                self.clear_props(actor);
                return Poll::Ready(());
            }
        }
        Poll::Pending
    }

    fn take_guard(&mut self, actor: usize, nth: usize) -> Option<Guard> {
        let guards = &mut self.actors[actor].guards;
        Some(guards.remove(pick(guards, nth)?))
    }

    fn unlock(&mut self, actor: usize, nth: usize) {
        if let Some(mutex) = self.take_guard(actor, nth).map(|guard| *guard) {
            self.report(Action::Unlock { mutex }, Outcome::Nothing);
        }
    }

    fn wait(&mut self, actor: usize, condvar: usize, nth: usize) {
        let Some(guard) = self.take_guard(actor, nth) else {
            return;
        };
        let goal = Goal::Wait {
            condvar,
            mutex: *guard,
        };
        let (condvar, expired) = (self.condvars[condvar].clone(), Arc::<AtomicBool>::default());
        let expiry = poll_fn({
            let expired = expired.clone();
            move |_| match expired.load(Relaxed) {
                true => Poll::Ready(Outcome::OwnsUnnotified),
                false => Poll::Pending,
            }
        });
        let future = async move {
            let (guard, expiry) = condvar.wait_or(guard, expiry).await;
            Gain::Guard(guard, expiry.unwrap_or(Outcome::Owns))
        };
        self.start(actor, goal, Some(future.boxed()), expired);
    }

    fn join(&mut self, actor: usize, target: usize) {
        let goal = Goal::Join {
            actor: target,
            lends: self.actors[target].lends,
        };
        // A handle serves one waiter at a time.
        let mut waits = self.actors.iter().flat_map(|actor| &actor.waits);
        if !waits.any(|wait| wait.goal == goal) {
            self.start(actor, goal, None, Arc::default());
        }
    }

    pub fn start(
        &mut self,
        actor: usize,
        goal: Goal,
        future: Option<BoxFuture<'static, Gain>>,
        expired: Arc<AtomicBool>,
    ) {
        self.last_wait += 1;
        let id = self.last_wait;
        self.actors[actor].waits.push(Wait {
            id,
            goal,
            future,
            expired,
            neglected: false,
        });
        self.poll(
            actor,
            id,
            Action::Start {
                actor,
                wait: id,
                goal,
            },
        );
    }

    fn poll(&mut self, actor: usize, id: WaitId, action: Action) {
        let Actor {
            waits,
            guards,
            shares,
            waker,
            ..
        } = &mut self.actors[actor];
        let mut waker = waker.clone().unwrap();
        if is_behind_combinator(id) {
            waker = waker_fn(move || waker.wake_by_ref());
        }
        let cx = &mut Context::from_waker(&waker);
        let nth = waits.iter().position(|wait| wait.id == id).unwrap();
        let goal = waits[nth].goal;
        let polled = match goal {
            Goal::Join { actor, .. } => {
                let handle = self.actors[actor].handle.as_mut().unwrap();
                handle
                    .poll_unpin(cx)
                    .map(Result::unwrap)
                    .map(|()| Outcome::Joined)
            }
            _ => waits[nth]
                .future
                .as_mut()
                .unwrap()
                .poll_unpin(cx)
                .map(|gain| match gain {
                    Gain::Guard(guard, outcome) => {
                        guards.push(guard);
                        outcome
                    }
                    Gain::Units(units) => {
                        shares.push((id, units));
                        Outcome::Owns
                    }
                    Gain::Word => Outcome::Told,
                }),
        };
        let Poll::Ready(outcome) = polled else {
            return self.report(action, Outcome::Nothing);
        };
        self.actors[actor].waits.remove(nth);
        self.report(action, outcome);
        if let Goal::Join { actor, .. } = goal {
            let base = self.actors[actor].handle().base_priority().level();
            self.actors[actor] = Actor::spawn(self.this.clone(), actor, base);
            self.report(Action::Spawn { actor, base }, Outcome::Nothing);
        }
    }

    fn cancel(&mut self, actor: usize, nth: usize) {
        let waits = &mut self.actors[actor].waits;
        let Some(nth) = pick(waits, nth) else {
            return;
        };
        let Wait {
            id, goal, future, ..
        } = waits.remove(nth);
        drop(future);
        if let Goal::Join { actor, .. } = goal {
            let target = &mut self.actors[actor];
            target.handle = target.handle.take().map(JoinHandle::without_lending);
            target.lends = false;
        }
        self.report(Action::Cancel { wait: id }, Outcome::Nothing);
    }
}
