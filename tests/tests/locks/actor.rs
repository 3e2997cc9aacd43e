//! Futures with a priority that a test polls by hand, one step at a time.

use std::cell::{Cell, RefCell};
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll};

use async_pi::sync::{AsyncPiMutexGuard, WithPriority, with_priority};
use async_pi::{Priority, task};
use async_pi_tests::tasks::{Mutex, normal};
use futures::future::{FutureExt, LocalBoxFuture};
use tokio_test::task::Spawn;
use tokio_test::{assert_pending, assert_ready};

pub type Guard<T = ()> = AsyncPiMutexGuard<'static, T>;

type Step = Box<dyn FnOnce(&mut Context<'_>)>;

/// A future that never ends, and takes the step it was given in each poll.
#[derive(Clone, Default)]
struct Script(Rc<Cell<Option<Step>>>);

impl Future for Script {
    type Output = ();

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        self.0.take().expect("each poll has a step")(cx);
        Poll::Pending
    }
}

/// Stands for a task, which ends when its last clone and wait are dropped.
#[derive(Clone)]
pub struct Actor {
    task: Rc<RefCell<Spawn<WithPriority<Script>>>>,
    script: Script,
}

impl Actor {
    /// An actor at a normal priority.
    pub fn new(level: u8) -> Self {
        Self::at(normal(level))
    }

    pub fn at(priority: Priority) -> Self {
        let script = Script::default();
        let task = tokio_test::task::spawn(with_priority(priority, script.clone()));
        let task = Rc::new(RefCell::new(task));
        Self { task, script }
    }

    /// One poll of the actor, which does `step` and nothing else.
    pub fn step<R: 'static>(&self, step: impl FnOnce(&mut Context<'_>) -> R + 'static) -> R {
        let result = Rc::new(Cell::new(None));
        let slot = result.clone();
        let step: Step = Box::new(move |cx| slot.set(Some(step(cx))));
        self.script.0.set(Some(step));
        assert_pending!(self.task.borrow_mut().poll());
        result.take().expect("the step was taken")
    }

    /// Runs a future that must not have to wait.
    #[track_caller]
    pub fn run<T: 'static>(&self, future: impl Future<Output = T> + 'static) -> T {
        self.unpolled(future).finish()
    }

    /// Locks a mutex that must be open to the actor.
    #[track_caller]
    pub fn hold<T>(&self, mutex: Mutex<T>) -> Guard<T> {
        self.run(mutex.lock())
    }

    /// Polls a future that must have to wait.
    #[track_caller]
    pub fn start<T: 'static>(&self, future: impl Future<Output = T> + 'static) -> Wait<T> {
        let mut wait = self.unpolled(future);
        wait.assert_pending();
        wait
    }

    fn unpolled<T>(&self, future: impl Future<Output = T> + 'static) -> Wait<T> {
        Wait {
            future: Rc::new(RefCell::new(future.boxed_local())),
            actor: self.clone(),
        }
    }

    /// The effective priority. Asking from inside would take a poll, in which a grant could lapse.
    pub fn priority(&self) -> Priority {
        let text = format!("{:?}", **self.task.borrow());
        let priority = text.split([' ', ',']).find_map(|word| word.parse().ok());
        priority.expect("`WithPriority` shows its priority")
    }

    pub fn set_priority(&self, level: u8) {
        self.step(move |_| task::set_priority(normal(level)));
    }

    /// Whether it has been woken since its last poll began.
    pub fn is_woken(&self) -> bool {
        self.task.borrow().is_woken()
    }
}

/// A future that an actor has begun. Dropping it cancels that.
#[must_use]
pub struct Wait<T> {
    future: Rc<RefCell<LocalBoxFuture<'static, T>>>,
    pub actor: Actor,
}

impl<T: 'static> Wait<T> {
    fn poll(&mut self) -> Poll<T> {
        let future = self.future.clone();
        self.actor
            .step(move |cx| future.borrow_mut().poll_unpin(cx))
    }

    #[track_caller]
    pub fn assert_pending(&mut self) {
        assert!(self.poll().is_pending(), "the future is ready too soon");
    }

    /// Polls the future, which must be ready.
    #[track_caller]
    pub fn finish(&mut self) -> T {
        assert_ready!(self.poll())
    }

    /// Like `finish`, and the actor must have been woken for it.
    #[track_caller]
    pub fn collect(&mut self) -> T {
        assert!(self.is_woken(), "the waiter was not woken");
        self.finish()
    }

    pub fn is_woken(&self) -> bool {
        self.actor.is_woken()
    }
}

/// A new actor that waits for `mutex`.
#[track_caller]
pub fn waiter<T>(level: u8, mutex: Mutex<T>) -> Wait<Guard<T>> {
    Actor::new(level).start(mutex.lock())
}

/// A new actor that holds `mutex`.
#[track_caller]
pub fn owner<T>(level: u8, mutex: Mutex<T>) -> (Actor, Guard<T>) {
    let actor = Actor::new(level);
    let guard = actor.hold(mutex);
    (actor, guard)
}

/// Lets each woken waiter finish, and returns their indices in that order. Two are never woken at once.
#[track_caller]
pub fn serve<T: 'static>(waiters: &mut [Wait<T>]) -> Vec<usize> {
    let mut order = Vec::new();
    loop {
        let woken = (0..waiters.len()).filter(|&index| waiters[index].is_woken());
        match woken.collect::<Vec<_>>()[..] {
            [] => return order,
            [next] => {
                waiters[next].collect();
                order.push(next);
            }
            ref several => panic!("waiters {several:?} were woken together"),
        }
    }
}
