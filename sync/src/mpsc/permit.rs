//! Taking room first, and sending later.

use std::future::poll_fn;
use std::iter::FusedIterator;
use std::mem;

use async_pi_graph::policy::Place;

use super::error::{SendError, TrySendError};
use super::sender::Sender;
use super::shared::Shared;
use crate::opaque_debug::opaque_debug;

impl<T> Sender<T> {
    /// Waits for room for one value, like [`send`](Self::send), and keeps it.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, room that had been promised to it goes to the next sender.
    pub async fn reserve(&self) -> Result<Permit<'_, T>, SendError<()>> {
        self.reserve_places(1).await?;
        Ok(Permit(&self.shared))
    }

    /// Like [`reserve`](Self::reserve), and as safe to cancel, for `n` values at once. It also fails if `n` is
    /// above the [capacity](Self::max_capacity).
    pub async fn reserve_many(&self, n: usize) -> Result<PermitIterator<'_, T>, SendError<()>> {
        self.reserve_places(n).await?;
        Ok(PermitIterator {
            shared: &self.shared,
            left: n,
        })
    }

    /// Like [`reserve`](Self::reserve), and as safe to cancel. The permit keeps the sender.
    pub async fn reserve_owned(self) -> Result<OwnedPermit<T>, SendError<()>> {
        self.reserve_places(1).await?;
        Ok(OwnedPermit(Some(self)))
    }

    /// Keeps room for one value, where [`try_send`](Self::try_send) would find it.
    pub fn try_reserve(&self) -> Result<Permit<'_, T>, TrySendError<()>> {
        self.shared.try_room(1)?.reserved += 1;
        Ok(Permit(&self.shared))
    }

    /// Like [`try_reserve`](Self::try_reserve), for `n` values or none.
    pub fn try_reserve_many(&self, n: usize) -> Result<PermitIterator<'_, T>, TrySendError<()>> {
        self.shared.try_room(n)?.reserved += n;
        Ok(PermitIterator {
            shared: &self.shared,
            left: n,
        })
    }

    /// Like [`try_reserve`](Self::try_reserve). The permit or the error keeps the sender.
    pub fn try_reserve_owned(self) -> Result<OwnedPermit<T>, TrySendError<Self>> {
        match self.try_reserve().map(mem::forget) {
            Ok(()) => Ok(OwnedPermit(Some(self))),
            Err(error) => Err(error.with(self)),
        }
    }

    async fn reserve_places(&self, count: usize) -> Result<(), SendError<()>> {
        if count > self.max_capacity() {
            return Err(SendError(()));
        }
        let mut place = Place::new();
        poll_fn(|cx| {
            self.shared
                .poll_room(count, &mut place, cx.waker(), |state| {
                    state.reserved += count
                })
        })
        .await
    }
}

/// Room for one value. Dropping it frees the room. Nobody is boosted for holding it.
pub struct Permit<'a, T>(&'a Shared<T>);

impl<T> Permit<'_, T> {
    /// Sends a value without waiting or allocating. A receiver that has been closed still gets it.
    pub fn send(self, value: T) {
        let shared = self.0;
        mem::forget(self);
        shared.send_reserved(value);
    }
}

impl<T> Drop for Permit<'_, T> {
    fn drop(&mut self) {
        self.0.release(1);
    }
}

/// Room for several values. Dropping it frees what is left.
pub struct PermitIterator<'a, T> {
    shared: &'a Shared<T>,
    left: usize,
}

impl<'a, T> Iterator for PermitIterator<'a, T> {
    type Item = Permit<'a, T>;

    fn next(&mut self) -> Option<Self::Item> {
        self.left = self.left.checked_sub(1)?;
        Some(Permit(self.shared))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.left, Some(self.left))
    }
}

impl<T> ExactSizeIterator for PermitIterator<'_, T> {}
impl<T> FusedIterator for PermitIterator<'_, T> {}

impl<T> Drop for PermitIterator<'_, T> {
    fn drop(&mut self) {
        if self.left != 0 {
            self.shared.release(self.left);
        }
    }
}

/// A [`Permit`] that has its sender with it.
pub struct OwnedPermit<T>(Option<Sender<T>>);

impl<T> OwnedPermit<T> {
    /// Like [`Permit::send`]. It gives the sender back.
    pub fn send(self, value: T) -> Sender<T> {
        let sender = self.into_sender();
        sender.shared.send_reserved(value);
        sender
    }

    /// Frees the room, and gives the sender back.
    pub fn release(self) -> Sender<T> {
        let sender = self.into_sender();
        sender.shared.release(1);
        sender
    }

    /// Whether both are for one channel.
    pub fn same_channel(&self, other: &Self) -> bool {
        other
            .0
            .as_ref()
            .is_some_and(|sender| self.same_channel_as_sender(sender))
    }

    /// Whether it is for the channel of `sender`.
    pub fn same_channel_as_sender(&self, sender: &Sender<T>) -> bool {
        self.0.as_ref().is_some_and(|own| own.same_channel(sender))
    }

    fn into_sender(mut self) -> Sender<T> {
        self.0.take().expect("only this call takes the sender")
    }
}

impl<T> Drop for OwnedPermit<T> {
    fn drop(&mut self) {
        if let Some(sender) = &self.0 {
            sender.shared.release(1);
        }
    }
}

opaque_debug!(Permit<'a, T>, PermitIterator<'a, T>, OwnedPermit<T>);
