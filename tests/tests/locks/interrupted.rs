//! Changes that overtake walks which others have left half done.
//!
//! A thread that holds a `Monitor` takes one batch of steps and leaves the rest, as if it were preempted.

use async_pi_graph::policy::Monitor;
use async_pi_tests::tasks::{mutex, normal};
use fastrand::Rng;

use crate::actor::{owner, waiter};

/// More than two batches.
const MEMBERS: usize = 40;

#[test]
fn a_long_cycle_ends_at_the_priority_of_its_highest_source() {
    for seed in 0..200 {
        let mut random = Rng::with_seed(seed);
        let locks = [(); MEMBERS].map(|()| mutex());
        let members = locks.map(|lock| owner(1, lock));
        let _ring: Vec<_> = (members.iter().zip(locks.iter().cycle().skip(1)))
            .map(|((member, _), lock)| member.start(lock.lock()))
            .collect();
        let mut sources = [(); 3].map(|()| None);
        let preempted = Monitor::new(());
        for _ in 0..10 {
            let preempted = preempted.lock();
            for _ in 0..random.usize(1..6) {
                let (source, level) = (&mut sources[random.usize(..3)], random.u8(1..6));
                *source = match source.take() {
                    None => Some((level, waiter(level, locks[random.usize(..MEMBERS)]))),
                    Some(_) if random.bool() => None,
                    Some((_, waiter)) => {
                        waiter.actor.set_priority(level);
                        Some((level, waiter))
                    }
                };
            }
            drop(preempted);
            let highest = sources.iter().flatten().map(|(level, _)| *level).max();
            for (member, _) in &members {
                assert_eq!(
                    member.priority(),
                    normal(highest.unwrap_or(1)),
                    "seed {seed}"
                );
            }
        }
    }
}
