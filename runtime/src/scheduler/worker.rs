//! What a thread does while it has a seat in a lane.

use std::hint;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use async_pi_sync::__private::Thread;

use super::Scheduler;
use super::lane::Lane;
use super::pacing::Pacer;
use super::seat::{Queue, Seat, SeatId};
use crate::diagnostics::Stopwatch;
use crate::os::epoll::Events;
use crate::task::{Aftermath, Claim, Standing};
use crate::{Priority, context, os};

/// How often a busy worker looks for I/O that no sleeper is watching.
const IO_INTERVAL: Duration = Duration::from_micros(50);
/// How many timers a worker fires before it polls a task, if all its lane's tasks are equals. Any other
/// lane has to know every task that is due before it can pick the highest.
const TIMER_BATCH: usize = 32;
/// Every so many polls, a worker helps one that is stuck or has more to do.
const BALANCE_INTERVAL: u32 = 256;
/// The most tasks that a worker takes from another at once.
const STEAL_BATCH: u32 = 32;
/// How long an ordinary worker gives another to take a higher task itself.
const HESITATION: Duration = Duration::from_micros(1);
/// How many times an ordinary worker looks for work before it sleeps, and how long it spins in between.
const SEARCH_ROUNDS: u32 = 12;
const SEARCH_PAUSE: Duration = Duration::from_micros(5);
/// How long it sleeps between further looks, for as long as another worker gets through its work alone.
const DOZE: Duration = Duration::from_micros(100);
/// How many workers of a lane may spin at once.
const SPINNERS: u32 = 2;

pub struct Worker<'a> {
    scheduler: &'a Scheduler,
    lane: &'a Lane,
    seat: &'a Seat,
    thread: &'static Thread,
    /// Whether spinning can pay: the lane has no deadlines, and another CPU to make progress on.
    spins: bool,
    pacer: Option<Pacer>,
    stopwatch: Stopwatch,
    events: &'a mut Events,
    looked_for_io: Option<Instant>,
    until_balance: u32,
    is_searching: bool,
    is_named: bool,
    /// Another seat, and its count of polls when this worker last looked.
    observed: (&'a Seat, u64),
}

impl<'a> Worker<'a> {
    /// Works until the thread loses its seat, or the runtime closes.
    ///
    /// A thread that `replaces` a worker has a task waiting for it, and so takes the lane's name only later.
    pub fn run(
        scheduler: &'a Scheduler,
        id: SeatId,
        thread: &'static Thread,
        replaces: bool,
        events: &'a mut Events,
    ) {
        let (lane, seat) = (scheduler.lane(id.lane()), scheduler.seat(id));
        let mut worker = Self {
            scheduler,
            lane,
            seat,
            thread,
            spins: lane.index == 0 && lane.only_cpu.is_none(),
            pacer: (lane.level != 0).then(Pacer::default),
            stopwatch: Stopwatch::new(lane.index != 0),
            events,
            looked_for_io: None,
            until_balance: BALANCE_INTERVAL,
            observed: (seat, 0),
            is_searching: false,
            is_named: false,
        };
        if replaces {
            // The old worker may not have got round to it.
            lane.idle.pass_on(lane);
        } else {
            worker.take_name();
        }
        thread.set_patient(worker.spins);
        context::SEAT.with(|seat| seat.set(Some(id)));
        worker.work();
        context::SEAT.with(|seat| seat.set(None));
        thread.set_patient(false);
    }

    fn work(&mut self) {
        let mut held = None;
        while let Some(claim) = self.next(held) {
            self.seat.count_poll();
            let Aftermath {
                standing,
                queue,
                again,
                spinning,
            } = claim.poll(self.scheduler, Some(self.seat));
            held = queue;
            self.lane.tally.note_poll(self.stopwatch.lap());
            match standing {
                Standing::Seated => {}
                Standing::Unseated => return,
                Standing::Raised => {
                    // Going down cannot be refused.
                    let _ = self.thread.assign(self.lane.level);
                    Thread::finish_lowering();
                }
            }
            if let Some(pacer) = &mut self.pacer {
                held = None;
                pacer.after_poll(again, spinning);
                self.stopwatch.lap();
            }
        }
    }

    fn take_name(&mut self) {
        if !std::mem::replace(&mut self.is_named, true) {
            os::thread::set_name(&self.lane.thread_name);
        }
    }

    /// `held` is the worker's own queue, if the last poll left it locked.
    #[inline(always)]
    fn next(&mut self, mut held: Option<Queue<'a>>) -> Option<Claim> {
        if self.scheduler.is_closed() {
            return None;
        }
        if self.lane.driver.is_active() {
            held = None;
            self.turn_driver(IO_INTERVAL);
        }
        self.pick(held).or_else(|| self.await_task())
    }

    fn turn_driver(&mut self, io_interval: Duration) {
        let (driver, priorities, now) = (&self.lane.driver, &self.lane.priorities, Instant::now());
        let all_equal = priorities.start() == priorities.end();
        driver
            .timers
            .fire(now, if all_equal { TIMER_BATCH } else { usize::MAX });
        if driver.has_io()
            && self
                .looked_for_io
                .is_none_or(|then| now.duration_since(then) >= io_interval)
            && !self.lane.idle.has_watcher()
            && let Some(reactor) = driver.busy_reactor()
        {
            self.looked_for_io = Some(now);
            reactor.turn(self.events);
        }
    }

    /// The highest task of the lane, if this worker's own queue has any.
    #[inline(always)]
    fn pick(&mut self, held: Option<Queue<'a>>) -> Option<Claim> {
        let mut queue = held.unwrap_or_else(|| self.seat.lock());
        let own = queue.top()?;
        if self.is_outranked(own) {
            drop(queue);
            self.hesitate(own);
            return self.pick_highest();
        }
        if let Some(other) = self.seat_to_help(own, queue.len()) {
            drop(queue);
            return self.steal(other, own).or_else(|| self.pick_highest());
        }
        self.claim(&mut queue)
    }

    #[inline(always)]
    fn is_outranked(&self, own: Priority) -> bool {
        self.lane.seats.iter().any(|seat| seat.top() > Some(own))
    }

    /// A higher task elsewhere has often just been woken by one whose poll is about to end. Stealing it would
    /// stall both workers for longer than waiting to see it go.
    #[inline(never)]
    fn hesitate(&self, own: Priority) {
        if self.spins {
            let start = Instant::now();
            while self.is_outranked(own) && start.elapsed() < HESITATION {
                (0..4).for_each(|_| hint::spin_loop());
            }
        }
    }

    /// [`pick`](Self::pick) without delay. It looks again only if another worker has taken what it saw.
    #[inline(never)]
    fn pick_highest(&mut self) -> Option<Claim> {
        loop {
            let mut queue = self.seat.lock();
            let own = queue.top()?;
            let Some((other, top)) = self.highest_other().filter(|&(_, top)| top > own) else {
                return self.claim(&mut queue);
            };
            drop(queue);
            if let Some(claim) = self.steal(other, top) {
                return Some(claim);
            }
        }
    }

    #[inline(always)]
    fn claim(&mut self, queue: &mut Queue<'_>) -> Option<Claim> {
        let task = queue.pop()?;
        // Once the queue is unlocked the task can take this thread down, and wakers must not rely on it then.
        if std::mem::take(&mut self.is_searching) {
            self.lane.idle.end_search();
        }
        Some(Claim::new(
            task,
            queue,
            Some(self.thread),
            Some(self.seat.id),
        ))
    }

    /// Now and then, another seat that is in need and whose top priority is `own` too.
    #[inline(always)]
    fn seat_to_help(&mut self, own: Priority, backlog: u32) -> Option<&'a Seat> {
        self.until_balance -= 1;
        if self.until_balance != 0 {
            return None;
        }
        self.until_balance = BALANCE_INTERVAL;
        self.take_name();
        self.seat_in_need(2 * backlog)
            .filter(|other| other.top() == Some(own))
    }

    fn highest_other(&self) -> Option<(&'a Seat, Priority)> {
        let others = self
            .lane
            .seats
            .iter()
            .filter(|seat| !std::ptr::eq(*seat, self.seat));
        others
            .filter_map(|seat| Some((seat, seat.top()?)))
            .max_by_key(|&(_, top)| top)
    }

    /// Looks at one other seat. It is in need if it has more than `backlog` tasks, or has begun no poll
    /// since the last look.
    fn seat_in_need(&mut self, backlog: u32) -> Option<&'a Seat> {
        let (seat, polls) = self.observed;
        let in_need =
            seat.id != self.seat.id && (seat.polls() == polls || seat.backlog() > backlog);
        let seats = &self.lane.seats;
        let next = (1..=2)
            .map(|step| &seats[(seat.id.index() + step) % seats.len()])
            .find(|next| next.id != self.seat.id)?;
        self.observed = (next, next.polls());
        in_need.then_some(seat)
    }

    /// Evens out the top priority of `other`, if that is at least `floor`, and claims a task of it.
    #[inline(never)]
    fn steal(&mut self, other: &Seat, floor: Priority) -> Option<Claim> {
        let mut from = other.lock();
        let top = from.top().filter(|&top| top >= floor)?;
        let (share, claim, has_more) = match self.seat.try_lock() {
            // Somebody is putting a task there.
            None => (1, self.claim(&mut from), true),
            Some(mut own) => {
                let share = from
                    .len_at(top)
                    .saturating_sub(own.len_at(top))
                    .div_ceil(2)
                    .clamp(1, STEAL_BATCH);
                for _ in 0..share {
                    let task = from.pop().expect("the share is at most what there is");
                    from.hand_over(&task, &mut own);
                    own.keep(task, true);
                }
                (share, self.claim(&mut own), own.len() != 0)
            }
        };
        drop(from);
        self.lane.tally.note_steals(share);
        // A worker that is going to sleep may have looked at this queue before, and at the other after.
        if has_more {
            self.lane.idle.notify(&self.lane.seats);
        }
        claim
    }

    /// The highest task of the lane, wherever it is.
    fn take_any(&mut self) -> Option<Claim> {
        let own = self.seat.top().and_then(|_| self.pick(None));
        own.or_else(|| {
            let (other, top) = self.highest_other()?;
            self.steal(other, top)
        })
    }

    /// Waits for a task, or for the runtime to close.
    #[inline(never)]
    fn await_task(&mut self) -> Option<Claim> {
        let idle = &self.lane.idle;
        let spins = idle.begin_search() < SPINNERS && self.spins;
        let mut claim = None;
        self.is_searching = true;
        while claim.is_none() && !self.scheduler.is_closed() {
            claim = if spins { self.spin() } else { None }
                .or_else(|| self.take_any())
                .or_else(|| self.sleep());
        }
        idle.pass_on(self.lane);
        let idled = self.stopwatch.lap();
        if let Some(pacer) = &mut self.pacer {
            pacer.idled(Duration::from_nanos(idled));
        }
        claim
    }

    fn sleep(&mut self) -> Option<Claim> {
        // A doze may have used up the unpark that came with the closing.
        if self.scheduler.is_closed() {
            return None;
        }
        self.take_name();
        self.lane.idle.sleep(self.lane, self.seat, self.events);
        if self.lane.driver.is_active() {
            self.looked_for_io = Some(Instant::now());
            self.turn_driver(IO_INTERVAL);
        }
        self.pick(None)
    }

    /// Looks for work for a few dozen microseconds, which is what waking from a sleep would cost.
    ///
    /// A lone task in a busy worker's queue is left there unless that worker stays in one poll. Two tasks
    /// that take turns then share a cache, instead of crossing between cores at every step.
    fn spin(&mut self) -> Option<Claim> {
        let seats = &self.lane.seats;
        let mut worth_a_look = seats.iter().any(|seat| seat.backlog() > 1);
        // A worker that is still waking this one has lost its CPU to it, and may hold a lock. Taking its next
        // task would have the two swap roles, and pay for a wake-up at every task.
        let mut others_advance =
            self.seat.top().is_none() && seats.iter().any(|seat| seat.is_waking.load(Relaxed));
        let first_round = if others_advance { SEARCH_ROUNDS } else { 0 };
        self.seat_in_need(0);
        for round in first_round.. {
            if worth_a_look && let Some(claim) = self.take_any() {
                return Some(claim);
            }
            let dozes = round >= SEARCH_ROUNDS;
            if dozes && (!others_advance || self.scheduler.is_closed()) {
                break;
            }
            let other_is_brisk = dozes && self.doze();
            if self.lane.driver.is_active() {
                self.turn_driver(Duration::ZERO);
            }
            if other_is_brisk {
                worth_a_look =
                    self.seat.top().is_some() || seats.iter().any(|seat| seat.backlog() > 1);
                continue;
            }
            let (start, (observed, polls)) = (Instant::now(), self.observed);
            while self.seat.top().is_none() && start.elapsed() < SEARCH_PAUSE {
                hint::spin_loop();
            }
            others_advance = observed.polls() != polls;
            worth_a_look = self.seat.top().is_some() || self.seat_in_need(1).is_some();
        }
        None
    }

    /// Sleeps briefly. It still counts as searching, so that others need not wake it for each task that they
    /// queue. Returns whether the observed worker made short polls meanwhile.
    fn doze(&mut self) -> bool {
        let (observed, polls) = self.observed;
        self.seat.parker.park(Some(Instant::now() + DOZE));
        self.seat_in_need(0);
        observed.polls() - polls >= DOZE.div_duration_f32(SEARCH_PAUSE) as u64
    }
}
