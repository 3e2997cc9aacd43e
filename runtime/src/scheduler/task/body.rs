//! A task's future and then its result, with their types erased.

use std::any::Any;
use std::panic::{self, AssertUnwindSafe};
use std::pin::Pin;
use std::task::{Context, Poll};

use async_pi_graph::current;
use async_pi_kernel::contain;
use pin_project_lite::pin_project;

pub type BoxedBody = Pin<Box<dyn Body>>;

/// Why a task has no output.
pub enum Failure {
    Cancelled,
    Panicked(Box<dyn Any + Send>),
}

/// None of these panics: a panic of the future becomes its result.
pub trait Body: Send {
    /// Ready once there is a result.
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()>;

    /// Drops the future unfinished.
    fn cancel(self: Pin<&mut Self>);

    /// Moves the result into `slot`, which is an `Option` of its type.
    fn take_result(self: Pin<&mut Self>, slot: &mut dyn Any);
}

pub fn boxed<F>(future: F) -> BoxedBody
where
    F: Future + Send + 'static,
    F::Output: Send + 'static,
{
    Box::pin(Stage::<F, F::Output>::Unfinished { future })
}

pin_project! {
    #[project = StageRef]
    enum Stage<F, T> {
        Unfinished { #[pin] future: F },
        Finished { result: Option<Result<T, Failure>> },
    }
}

impl<F, T> Stage<F, T> {
    /// Drops the future. If that panics, the panic is the result, unless there has been one before.
    fn finish(mut self: Pin<&mut Self>, mut outcome: Result<T, Failure>) {
        let mut drop_future = || self.set(Self::Finished { result: None });
        let dropped = panic::catch_unwind(AssertUnwindSafe(|| match outcome {
            Ok(_) => drop_future(),
            Err(_) => current::aborting(drop_future),
        }));
        if let Err(payload) = dropped {
            let mut unwanted = Err(Failure::Panicked(payload));
            if !matches!(outcome, Err(Failure::Panicked(_))) {
                std::mem::swap(&mut outcome, &mut unwanted);
            }
            contain(|| drop(unwanted));
        }
        self.set(Self::Finished {
            result: Some(outcome),
        });
    }
}

impl<F> Body for Stage<F, F::Output>
where
    F: Future + Send,
    F::Output: Send + 'static,
{
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let StageRef::Unfinished { future } = self.as_mut().project() else {
            return Poll::Ready(());
        };
        match panic::catch_unwind(AssertUnwindSafe(|| future.poll(cx))) {
            Ok(Poll::Pending) => return Poll::Pending,
            Ok(Poll::Ready(output)) => self.finish(Ok(output)),
            Err(payload) => self.finish(Err(Failure::Panicked(payload))),
        }
        Poll::Ready(())
    }

    fn cancel(self: Pin<&mut Self>) {
        self.finish(Err(Failure::Cancelled));
    }

    fn take_result(self: Pin<&mut Self>, slot: &mut dyn Any) {
        if let (StageRef::Finished { result }, Some(slot)) = (self.project(), slot.downcast_mut()) {
            std::mem::swap(result, slot);
        }
    }
}
