//! Records a round, and checks that it was the round that the script describes.

use std::sync::atomic::{AtomicU8, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use super::Contender;
use super::script::Role;
use crate::scheduling;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Event {
    OwnerHolds,
    HighReleased,
    HighAsks,
    OwnerResumes,
    OwnerUnlocks,
    HighOwns,
    MediumStarts,
    MediumEnds,
}

const EVENTS: usize = Event::MediumEnds as usize + 1;
/// The roles whose place is recorded.
const PLACED: [Role; 3] = [Role::High, Role::Medium, Role::Owner];

/// Where a role ran, as the kernel saw it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Place {
    cpu: usize,
    level: u8,
}

/// Takes notes without a lock, which could itself invert.
#[derive(Debug)]
pub(super) struct Recorder {
    epoch: Instant,
    /// Nanoseconds from `epoch` to each event, or 0 if it has not happened this round.
    times: [AtomicU64; EVENTS],
    places: [(AtomicUsize, AtomicU8); PLACED.len()],
}

impl Recorder {
    pub(super) fn new() -> Self {
        Self {
            epoch: Instant::now(),
            times: Default::default(),
            places: Default::default(),
        }
    }

    pub(super) fn mark(&self, event: Event) {
        self.times[event as usize].store(self.epoch.elapsed().as_nanos() as u64, Relaxed);
    }

    pub(super) fn has_seen(&self, event: Event) -> bool {
        self.times[event as usize].load(Relaxed) != 0
    }

    pub(super) fn note_place(&self, role: Role) {
        if let Some(index) = PLACED.iter().position(|&placed| placed == role) {
            let (cpu, level) = &self.places[index];
            cpu.store(scheduling::current_cpu(), Relaxed);
            level.store(scheduling::current_level(), Relaxed);
        }
    }

    /// Hands over the finished round, and is ready for the next.
    pub(super) fn take(&self) -> Timeline {
        Timeline {
            times: self.times.each_ref().map(|time| time.swap(0, Relaxed)),
            places: self.places.each_ref().map(|(cpu, level)| Place {
                cpu: cpu.load(Relaxed),
                level: level.load(Relaxed),
            }),
        }
    }
}

/// What a round's set-up should have been.
#[derive(Clone, Copy, Debug)]
pub(super) struct Setup {
    pub(super) contender: Contender,
    pub(super) cpu: usize,
    /// Whether the process has real-time levels. If not, no role does.
    pub(super) realtime: bool,
    /// The kernel's levels for high and medium, if it has.
    pub(super) levels: [u8; 2],
}

impl Setup {
    /// The pairs of events whose order follows from the set-up alone.
    ///
    /// Whether high gets past medium under a lock that inherits is left out on purpose: that is
    /// what a round measures.
    fn order(self) -> Vec<(Event, Event)> {
        use Event::*;
        let mut order = vec![
            (OwnerHolds, HighReleased),
            (HighReleased, HighAsks),
            (OwnerResumes, OwnerUnlocks),
            (OwnerUnlocks, HighOwns),
            (MediumStarts, MediumEnds),
        ];
        if self.realtime {
            order.extend([(HighReleased, OwnerResumes), (HighReleased, MediumStarts)]);
            if self.contender.has_levels() {
                order.extend([(HighAsks, OwnerResumes), (HighAsks, MediumStarts)]);
            }
            if !self.contender.inherits() {
                order.push((MediumEnds, HighOwns));
            }
        }
        order
    }

    fn place(self, role: Role) -> Place {
        let has_level = self.realtime && self.contender.has_levels();
        Place {
            cpu: self.cpu,
            level: match role {
                Role::High if has_level => self.levels[0],
                Role::Medium if has_level => self.levels[1],
                _ => 0,
            },
        }
    }
}

/// One finished round.
#[derive(Debug)]
pub(super) struct Timeline {
    times: [u64; EVENTS],
    places: [Place; PLACED.len()],
}

impl Timeline {
    /// How long high waited, or what shows that the round did not follow `setup`.
    pub(super) fn wait_of_high(&self, setup: Setup) -> Result<Duration, String> {
        for (role, place) in PLACED.into_iter().zip(self.places) {
            let wanted = setup.place(role);
            if place != wanted {
                return Err(format!("{role:?} ran in {place:?} instead of {wanted:?}"));
            }
        }
        let time = |event: Event| self.times[event as usize];
        for (first, second) in setup.order() {
            if time(first) == 0 || time(first) > time(second) {
                return Err(format!("{first:?} did not come before {second:?}"));
            }
        }
        // Without levels the others can start before the controller gets to release high.
        let start = time(Event::HighReleased)
            .min(time(Event::OwnerResumes))
            .min(time(Event::MediumStarts));
        Ok(Duration::from_nanos(time(Event::HighOwns) - start))
    }
}

#[cfg(test)]
mod tests {
    use super::Event::*;
    use super::*;

    const SETUP: Setup = Setup {
        contender: Contender::AsyncPi,
        cpu: 1,
        realtime: true,
        levels: [80, 50],
    };
    const INHERITED: [Event; EVENTS] = [
        OwnerHolds,
        HighReleased,
        HighAsks,
        OwnerResumes,
        OwnerUnlocks,
        HighOwns,
        MediumStarts,
        MediumEnds,
    ];

    /// A round with the roles in their places and `events` a nanosecond apart.
    fn round(events: [Event; EVENTS]) -> Timeline {
        let mut times = [0; EVENTS];
        for (time, event) in (1..).zip(events) {
            times[event as usize] = time;
        }
        Timeline {
            times,
            places: PLACED.map(|role| SETUP.place(role)),
        }
    }

    #[test]
    fn the_wait_runs_from_release_to_ownership() {
        let wait = round(INHERITED).wait_of_high(SETUP);
        assert_eq!(wait, Ok(Duration::from_nanos(4)));
    }

    #[test]
    fn an_owner_with_a_head_start_voids_the_round() {
        let mut events = INHERITED;
        events.swap(2, 3);
        let fault = round(events).wait_of_high(SETUP).unwrap_err();
        assert_eq!(fault, "HighAsks did not come before OwnerResumes");
    }

    #[test]
    fn a_medium_on_another_cpu_or_level_voids_the_round() {
        for place in [Place { cpu: 0, level: 50 }, Place { cpu: 1, level: 0 }] {
            let mut round = round(INHERITED);
            round.places[1] = place;
            let fault = round.wait_of_high(SETUP).unwrap_err();
            assert!(fault.starts_with("Medium ran in"), "{fault}");
        }
    }

    #[test]
    fn a_plain_lock_that_gets_past_medium_voids_the_round() {
        let setup = Setup {
            contender: Contender::PlainPthreads,
            ..SETUP
        };
        let fault = round(INHERITED).wait_of_high(setup).unwrap_err();
        assert_eq!(fault, "MediumEnds did not come before HighOwns");
    }
}
