//! A number of units that are counted under a monitor: a channel's room, and the turns at a watched value.
//!
//! While nobody waits it keeps its count, and its first few owners, to itself. It has a line only while
//! somebody waits or there are more owners than that.

use std::fmt;
use std::mem;

use crate::event::{Kind, LockLabel};
use crate::graph::{Graph, Hold, Line, Locked, Place, Waiter};
use crate::id::AgentId;
use crate::pool::Pooled;

const SLOTS: usize = 4;

/// Counts permits, and knows who has them. Keep it in a [`Monitor`](super::Monitor).
///
/// Waiters stand in one line, and nobody passes one of at least its own priority. They lend to every owner.
pub struct Permits {
    /// 0 while there is a line, which has them then.
    free: usize,
    slots: [Slot; SLOTS],
    line: Option<&'static Line>,
    /// How many owners have no slot.
    overflow: usize,
    kind: Kind,
    name: Option<&'static str>,
}

#[derive(Clone, Copy)]
enum Slot {
    Vacant,
    Owner(AgentId),
    InLine(&'static Hold),
}

/// Names the owner of some permits, and not their number. Hand it back to the [`Permits`] that it came from.
pub struct Permit(Ownership);

enum Ownership {
    Nobody,
    Slot(u8),
    Hold(&'static Hold),
}

impl Permit {
    /// For permits that nobody owns.
    pub const UNOWNED: Self = Self(Ownership::Nobody);
}

impl Permits {
    /// With `count` permits, and no memory.
    pub const fn new(count: usize, kind: Kind, name: Option<&'static str>) -> Self {
        Self {
            free: count,
            slots: [Slot::Vacant; SLOTS],
            line: None,
            overflow: 0,
            kind,
            name,
        }
    }

    /// How many permits are neither taken nor set aside for a waiter.
    #[inline]
    pub fn available(&mut self) -> usize {
        match self.line {
            None => self.free,
            Some(_) => self.with_line(|_, line| {
                if line.len() == 0 {
                    line.permits.get()
                } else {
                    0
                }
            }),
        }
    }

    /// Whether it has a line, so that [`take_free`](Self::take_free) fails however many permits there are.
    #[inline]
    pub fn is_contended(&self) -> bool {
        self.line.is_some()
    }

    /// Takes `count` permits for `owner`, or for nobody, if that needs no graph. If it fails, go on with
    /// [`try_take`](Self::try_take) or [`poll_take`](Self::poll_take).
    #[inline]
    pub fn take_free(&mut self, count: usize, owner: Option<AgentId>) -> Option<Permit> {
        let left = self.free.checked_sub(count)?;
        let permit = match owner.filter(|&owner| owner != AgentId::ANONYMOUS && count != 0) {
            None => Permit::UNOWNED,
            Some(owner) => self.take_slot(Slot::Owner(owner))?,
        };
        self.free = left;
        Some(permit)
    }

    /// Takes `count` permits if that needs no waiting. With `owned`, the waiter becomes their owner.
    pub fn try_take(&mut self, count: usize, owned: bool, waiter: &Waiter) -> Option<Permit> {
        if self.line.is_none() && self.free < count {
            return None;
        }
        self.take_free(count, owned.then_some(waiter.id))
            .or_else(|| {
                self.with_line(|this, line| {
                    Some(this.keep(line, line.try_acquire(count, waiter)?, owned))
                })
            })
    }

    /// One poll of a future that wants `count` permits. Dropping `place` cancels it.
    #[inline]
    pub fn poll_take(
        &mut self,
        count: usize,
        owned: bool,
        place: &mut Place,
        waiter: &mut Waiter,
    ) -> Option<Permit> {
        if !place.is_taken()
            && let Some(permit) = self.take_free(count, owned.then_some(waiter.id))
        {
            return Some(permit);
        }
        self.with_line(|this, line| {
            let is_foreign = |wait: &crate::graph::Wait| {
                wait.line().is_some_and(|its| !std::ptr::eq(its, line.line))
            };
            assert!(
                !place.wait().is_some_and(is_foreign),
                "the place is in another line"
            );
            Some(this.keep(line, line.acquire(count, place, waiter)?, owned))
        })
    }

    /// Adds `count` permits, and ends the ownership `permit`. With 0 it forgets that one's permits. It never
    /// allocates.
    #[inline]
    pub fn give_back(&mut self, count: usize, permit: Permit) {
        match (self.line, permit.0) {
            (None, Ownership::Nobody | Ownership::Hold(_)) => self.free += count,
            (None, Ownership::Slot(slot)) => {
                self.slots[usize::from(slot)] = Slot::Vacant;
                self.free += count;
            }
            (Some(_), permit) => {
                self.with_line(|this, line| line.give_back(count, this.take_hold(permit)))
            }
        }
    }

    /// Adds `count` permits, while whoever gives them stays an owner of others.
    #[inline]
    pub fn add(&mut self, count: usize) {
        self.give_back(count, Permit::UNOWNED);
    }

    /// Makes `id` the owner that `permit` names, which may have no permits. Call
    /// [`make_room`](super::make_room) before taking any lock.
    pub fn adopt(&mut self, permit: &mut Permit, id: AgentId) {
        let slot = self.line.is_none().then(|| self.take_slot(Slot::Owner(id)));
        let new = slot.flatten().unwrap_or_else(|| {
            self.with_line(|this, line| this.keep(line, line.add_owner(id), true))
        });
        self.give_back(0, mem::replace(permit, new));
    }

    /// Wakes all who are in line, and ends their waits. It is for closing: their next polls should see why, and
    /// drop their places.
    pub fn wake_all(&mut self) {
        if self.line.is_some() {
            self.with_line(|_, line| line.notify_all());
        }
    }

    #[inline]
    fn take_slot(&mut self, content: Slot) -> Option<Permit> {
        let slot = self
            .slots
            .iter()
            .position(|slot| matches!(slot, Slot::Vacant))?;
        self.slots[slot] = content;
        Some(Permit(Ownership::Slot(slot as u8)))
    }

    #[inline]
    fn keep(&mut self, line: &Locked<'_>, hold: &'static Hold, owned: bool) -> Permit {
        if !owned || hold.id.get() == AgentId::ANONYMOUS {
            line.remove_owner(hold);
            return Permit::UNOWNED;
        }
        self.take_slot(Slot::InLine(hold)).unwrap_or_else(|| {
            self.overflow += 1;
            Permit(Ownership::Hold(hold))
        })
    }

    #[inline]
    fn take_hold(&mut self, ownership: Ownership) -> Option<&'static Hold> {
        match ownership {
            Ownership::Slot(slot) => {
                match mem::replace(&mut self.slots[usize::from(slot)], Slot::Vacant) {
                    Slot::InLine(hold) => Some(hold),
                    _ => None,
                }
            }
            Ownership::Hold(hold) if hold.is_current() => {
                self.overflow -= 1;
                Some(hold)
            }
            _ => None,
        }
    }

    /// Runs `operation` on its line, which it makes before and gives up after as need be.
    #[inline]
    fn with_line<R>(&mut self, operation: impl FnOnce(&mut Self, &Locked<'_>) -> R) -> R {
        let graph = Graph::enter();
        let line = graph
            .find(|| self.line)
            .unwrap_or_else(|| self.make_line(&graph));
        let result = operation(self, &line);
        if line.waits.get() == 0 && self.overflow == 0 {
            self.give_up_line(&line);
        }
        result
    }

    #[inline(never)]
    fn make_line<'a>(&mut self, graph: &'a Graph) -> Locked<'a> {
        let line = graph.new_line(self.kind, LockLabel::of(self, self.name));
        line.add_reference();
        // A line from before a fork is gone, with its waiters and what they had been granted.
        let inherited = self
            .line
            .replace(line.line)
            .map_or(0, |old| old.permits.get());
        line.permits.set(mem::take(&mut self.free) + inherited);
        self.overflow = 0;
        for slot in &mut self.slots {
            *slot = match *slot {
                Slot::Vacant => Slot::Vacant,
                Slot::Owner(id) => Slot::InLine(line.add_owner(id)),
                Slot::InLine(old) => Slot::InLine(line.add_owner(old.id.get())),
            };
        }
        line
    }

    #[inline(never)]
    fn give_up_line(&mut self, line: &Locked<'_>) {
        for slot in &mut self.slots {
            if let Slot::InLine(hold) = *slot {
                *slot = Slot::Owner(hold.id.get());
                line.remove_owner(hold);
            }
        }
        (self.free, self.line) = (line.permits.get(), None);
        line.drop_reference();
    }
}

impl Drop for Permits {
    #[inline]
    fn drop(&mut self) {
        if self.line.is_some()
            && let Some(line) = Graph::enter().find(|| self.line)
        {
            self.give_up_line(&line);
        }
    }
}

impl fmt::Debug for Permits {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Permits").finish_non_exhaustive()
    }
}

impl fmt::Debug for Permit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Permit").finish_non_exhaustive()
    }
}
